"""From an `Equation` to the kernels and records that the engine runs."""
