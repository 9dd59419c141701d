"""Proving or refuting an exact solution, and manufacturing one.

`identities` lists what must vanish, from `claims` and `joins`. `hypotheses` checks what turns that into a
solution of the BSDE, `witnesses` looks for a failure, and `verifying` draws the verdict. With obstacles,
`confinement` and `reflection` state inequalities as `pushes`, and `variation` bounds the reflection.

The layers below are `algebra`, `states` and `expectations`, in that order. Nothing here uses a solver: only
`language`, `kernels`, `inputs`, `numerics`, `results.tables`, and the compiler's `plan` and `split`.
"""
