"""Many solves that answer one question: convergence studies and parameter sweeps.

`running` spreads the solves over any executor. This folder may use `solving`, proofs, results and the
layers below them, but not the command or the testing kit.
"""
