"""The forward state: its coordinates, its generator L and its transition, one family to a file.

It uses `grids`. A new family subclasses `state.State` and is listed in `families`.
"""
