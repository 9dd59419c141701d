"""The generator's conditional expectations along a claimed solution, in closed form where a rule applies.

Uses `proof.algebra`, `proof.states`, and the compiler's `plan` and `split`.
"""
