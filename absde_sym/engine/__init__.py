"""The numerical solvers. Nothing here imports SymPy."""
