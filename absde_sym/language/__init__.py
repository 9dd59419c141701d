"""What users write: the symbols and functions of a problem, and the checks on them.

Everything here is symbolic. It reads input into an exact `Equation`, and gives every kink and jump
one form, `Branch`. It uses nothing of the package but `errors`.
"""
