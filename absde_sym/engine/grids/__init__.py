"""Coordinates, grids, and a solution between its grid points and time steps.

It uses `numerics` alone.
"""
