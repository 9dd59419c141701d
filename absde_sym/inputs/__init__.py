"""`Problem`, an equation whose numbers are checked, and the modules that hold problems.

It uses `language` to read an equation and `kernels` to evaluate it.
"""
