"""Solving to a tolerance: choosing passes, comparing them and deciding when to stop.

It uses `collocation` for each pass.
"""
