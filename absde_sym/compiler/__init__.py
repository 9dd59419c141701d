"""From an `Equation` to the kernels and records that the engine runs. `pipeline` has the stages in order.

It uses `language`, `kernels` and `inputs`, and of the engine only the records that it fills in.
"""
