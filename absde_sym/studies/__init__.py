"""Many solves that answer one question: convergence studies and parameter sweeps.

This folder may use `solving`, `running`, proofs, results and the layers below them, but not the command or
the testing kit.
"""
