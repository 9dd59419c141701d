"""The law of any diffusion of several factors over one span, on a small lattice around each grid point.

The lattice follows that law's own width, which over a short span is far below the grid's spacing.
From the bottom up: `motion`, `extents`, `forward`, `laws` and `nodes`.
"""
