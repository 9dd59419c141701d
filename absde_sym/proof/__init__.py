"""Proving or refuting an exact solution, and manufacturing one.

`claims` lists the identities that must vanish, `hypotheses` checks what turns them into a solution of
the BSDE, and `verifying` draws the verdict. With obstacles, `confinement` and `reflection` state
inequalities as `pushes`, and `variation` bounds the reflection. The layers below are `algebra`, `states` and
`expectations`, in that order. Nothing here uses a solver: only `language`, `kernels`, `inputs`,
`numerics`, `results.tables`, and the compiler's `plan` and `split`.
"""
