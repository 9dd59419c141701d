"""What users write: the symbols and functions of a problem, and the checks on them.

Everything here is exact, or in interval arithmetic. It reads input into an `Equation`, and gives every kink
and jump one form, `Branch`. It uses nothing of the package but `errors`.
"""

from .constants import confirm_signs_of_numbers

# Before a user can write an expression with our symbols.
confirm_signs_of_numbers()
