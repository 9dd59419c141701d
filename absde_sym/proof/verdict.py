"""What the verifier found, and how it reads."""

from dataclasses import dataclass
from typing import Any, Literal

import sympy as sp

from ..errors import RefutedError
from ..results.tables import latex_text

Status = Literal["proved", "refuted", "numerical", "undecided"]

_FAILURES = {
    "pde": "the PDE fails",
    "terminal": "the terminal data fails",
    "smoothness": "smoothness fails",
    "obstacle": "exact crosses an obstacle",
    "exercise": "the choice at a date of exercise fails",
}
_LONGEST_SHOWN = 400


def _long_decimals(expr: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """A rounded float is read as an exact decimal, which is unreadable as a fraction."""
    return {n: sp.Float(n, 30) for n in expr.atoms(sp.Rational) if n.q > 10**6 and 10**25 % n.q == 0}


class Witness(dict[sp.Symbol, sp.Expr]):
    """A point {t: ..., x: ...} at which the residual of `condition`, for equation `equation`, is `value`.

    `condition` is "pde", "terminal", "smoothness", "obstacle" or "exercise". Interval arithmetic shows that
    `value` is not zero. At a pole it is infinite. `regime` is None if the problem has no regimes.
    """

    condition: str
    equation: int
    value: sp.Float
    regime: int | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "condition": self.condition,
            "equation": self.equation,
            **({} if self.regime is None else {"regime": self.regime}),
            "point": {str(symbol): float(value) for symbol, value in self.items()},
            "value": str(self.value),
        }

    def __str__(self) -> str:
        where = ", ".join(f"{symbol} = {float(value):.12g}" for symbol, value in self.items())
        where += "" if self.regime is None else f" in regime {self.regime}"
        if self.value.is_infinite:
            return f"exact has a pole at {where}"
        return f"{_FAILURES[self.condition]} at {where}, by {sp.sstr(self.value, full_prec=False)}"


@dataclass(frozen=True, repr=False)
class Verdict:
    """`status`, with the `reason` in words.

    `residual` is zero if proved; for a refutation it is that of the condition which fails. `scope` says
    whether a proof is "general" in the parameters or for their "given values".
    """

    status: Status
    reason: str
    pde: list[sp.Eq]
    residual: sp.Expr | None = None
    witness: Witness | None = None
    scope: str | None = None

    def __bool__(self) -> bool:
        return self.status == "proved"

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "reason": self.reason,
            "scope": self.scope,
            "residual": None if self.residual is None else str(self.residual),
            "witness": None if self.witness is None else self.witness.to_dict(),
        }

    def __str__(self) -> str:
        def short(expr: sp.Expr) -> str:
            names = {
                d: sp.Symbol(f"{d.expr.name}_{''.join(map(str, d.variables)).replace('_', '')}")
                for d in expr.atoms(sp.Derivative)
            }
            text = sp.sstr(expr.xreplace(names | _long_decimals(expr)), full_prec=False)
            return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + " ..."

        lines = [f"PDE       {short(equation.lhs)} = 0" for equation in self.pde]
        lines += [] if self.residual is None else [f"residual  {short(self.residual)}"]
        return "\n".join([*lines, f"verdict   {self.status}: {self.reason}"])

    def __repr__(self) -> str:
        return f"Verdict({self.status}: {self.reason})"

    def _repr_latex_(self) -> str:
        rows = [rf"&\text{{PDE}} && {sp.latex(equation)}" for equation in self.pde]
        if self.residual is not None and sp.count_ops(self.residual) <= _LONGEST_SHOWN:
            rows.append(rf"&\text{{residual}} && {sp.latex(self.residual)}")
        rows.append(rf"&\text{{verdict}} && \textbf{{{self.status}}}")
        return (
            r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$" + "\n\n" + latex_text(self.reason)
        )


def stop_if_refuted(verdict: Verdict) -> None:
    if verdict.status == "refuted":
        raise RefutedError(
            f"The exact solution is refuted: {verdict.reason} Correct it, or go on with force=True (--force)."
        )
