"""One pass from T to 0 on a fixed grid, by Radau collocation with adaptive steps.

It uses `analysis` and what lies below it.
"""
