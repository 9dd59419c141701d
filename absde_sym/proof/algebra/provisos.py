"""The conditions under which a closed form is that of a convergent integral."""

from dataclasses import dataclass, field

import sympy as sp


@dataclass
class Provisos:
    """What must hold for the expectations taken so far to exist."""

    positive: list[sp.Expr] = field(default_factory=list)
    """Each of these must be positive, or a Gaussian integral diverges."""
    decays: list[sp.Expr] = field(default_factory=list)
    """Each of these rates must be positive, or an integral over an endless delay diverges."""
    marks: list[sp.Expr] = field(default_factory=list)
    """Each of these must be positive, or an expectation over a mark diverges."""
    unbounded: list[sp.Expr] = field(default_factory=list)
    """Integrands whose growth no rule bounds."""
