"""The solvers. They work on arrays of m components and d axes, and import no SymPy.

From the bottom up, each part uses only those before it and `numerics`: `grids`, `states`,
`expectations`, `model`, `analysis`, `scheme`, and then the schemes. These are `theta`, `simulation`,
and `collocation` with `error_control` and `free_boundary`. `choice` and `cross_check` combine them.
"""
