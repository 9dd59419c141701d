"""An equation as users see it: its parts, the arguments that would build it, and its LaTeX."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

from ..language.equation import INFINITIES, Equation, Vector
from ..language.symbols import MAX_GRID_DIMENSION, E, t


def shown(part: Vector | None, columns: int | None = None) -> Any:
    """A part as users see it: a bare expression if it has one entry, else a tuple or a matrix."""
    if part is None or len(part) == 1:
        return part and part[0]
    return sp.ImmutableMatrix(len(part) // columns, columns, part) if columns else part


def shown_obstacle(obstacle: Vector | None) -> Any:
    return shown(obstacle and tuple(None if each in INFINITIES else each for each in obstacle))


def shown_rates(equation: Equation) -> Any:
    return shown(equation.rates or None, len(equation.regimes))


def _text(part: Any) -> str:
    try:
        return str(part)
    except ValueError:
        # Python refuses to print an integer with thousands of digits, as a power of a float can hold.
        exprs = sp.Tuple(*(each for each in sp.flatten([part]) if each is not None))
        return str(shown(tuple(exprs.xreplace({n: sp.Float(n, 15) for n in exprs.atoms(sp.Rational)}))))


@lru_cache(maxsize=64)
def as_arguments(equation: Equation) -> str:
    """Cached because every solution records it, and printing can take longer than solving."""
    diffusion = shown(equation.diffusion, equation.d)
    diagonal = equation.diffusion[:: equation.d + 1]
    if equation.d > MAX_GRID_DIMENSION and equation.sigma == sp.diag(*diagonal):
        diffusion = f"diag{diagonal}"
    parts = {
        "T": equation.T,
        "terminal": shown(equation.terminal),
        "exact": shown(equation.exact),
        "terminal_z": shown(equation.terminal_z, equation.d),
        "x0": shown(equation.x0) if any(equation.x0) else None,
        "drift": shown(equation.drift) if any(equation.drift) else None,
        "diffusion": None if equation.sigma == sp.eye(equation.d) else diffusion,
        "jumps": f"[{', '.join(map(str, equation.jumps))}]" if equation.jumps else None,
        "regimes": shown_rates(equation).tolist() if equation.rates else None,
        "regime0": equation.regime0 or None,
        "lower": shown_obstacle(equation.lower),
        "upper": shown_obstacle(equation.upper),
        "exercise": equation.exercise and list(equation.exercise),
    }
    named = (f"{name}={_text(part)}" for name, part in parts.items() if part is not None)
    return ", ".join([_text(shown(equation.generator)), *named])


def _tex(part: Any) -> str:
    return sp.latex(sp.Matrix(part) if isinstance(part, tuple) else part)


def as_latex(equation: Equation, values: Mapping[sp.Symbol, sp.Expr]) -> str:
    def tex(part: Vector | None, columns: int | None = None) -> str:
        return _tex(shown(part, columns))

    end, means = _tex(equation.T), tuple(map(E, equation.generator))
    jumps = "" if equation.is_diffusion else r" - U\,d\tilde{N}"
    rows = [
        rf"-dY &= {tex(means)}\,dt - Z\,dW{jumps}, \quad 0 \le {t} \le {end}",
        rf"Y &= {tex(equation.terminal or equation.exact)}, \quad t \ge {end}",
    ]
    if equation.terminal_z:
        rows.append(rf"Z &= {tex(equation.terminal_z, equation.d)}, \quad t \ge {end}")
    rows.append(
        rf"dX &= \left({tex(equation.drift)}\right) dt + "
        rf"\left({tex(equation.diffusion, equation.d)}\right) dW, \quad X_0 = {tex(equation.x0)}"
    )
    for source in equation.jumps:
        laws = "".join(rf", \quad {_tex(law.symbol)} \sim {law.latex()}" for law in source.marks)
        rows.append(rf"\Delta X &= {tex(source.size)} \text{{ at the rate }} {_tex(source.rate)}{laws}")
    dates = rf", \quad t \in {sp.latex(sp.FiniteSet(*equation.exercise))}" if equation.exercise else ""
    for relation, side in (r"\ge", equation.lower), (r"\le", equation.upper):
        if side:
            rows.append(rf"Y &{relation} {tex(side)}{dates}")
    if equation.rates:
        rows.append(rf"Q &= {_tex(shown_rates(equation))}, \quad \text{{from regime }} {equation.regime0}")
    rows += [f"{_tex(symbol)} &= {_tex(value)}" for symbol, value in values.items()]
    return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
