"""Verify and solve anticipated backward SDEs written in SymPy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import AccuracyWarning, ProblemError, SolverError

if TYPE_CHECKING:
    from .engine.simulation.scheme import MonteCarlo
    from .engine.theta.scheme import ThetaScheme
    from .inputs.loading import load_problems
    from .inputs.problem import Problem
    from .language.extremes import maximum, minimum
    from .language.jumps import Jump
    from .language.regimes import by_regime
    from .language.symbols import CVaR, E, U, VaR, X, Y, Z, t, variables, x
    from .proof.manufacturing import manufacture
    from .proof.verdict import Verdict
    from .proof.verifying import verify
    from .results.solution import Solution, load_solution
    from .solving import solve
    from .studies.rates import convergence
    from .studies.sweeps import sweep

__version__ = "0.2.0"
__all__ = [
    "AccuracyWarning",
    "ProblemError",
    "SolverError",
    "Problem",
    "t",
    "x",
    "X",
    "Y",
    "Z",
    "U",
    "E",
    "VaR",
    "CVaR",
    "variables",
    "maximum",
    "minimum",
    "Jump",
    "by_regime",
    "load_problems",
    "verify",
    "Verdict",
    "manufacture",
    "solve",
    "ThetaScheme",
    "MonteCarlo",
    "Solution",
    "load_solution",
    "convergence",
    "sweep",
]

# Imported on use, so that `absde --help` does not wait for SymPy.
_HOMES = {
    "engine.simulation.scheme": ["MonteCarlo"],
    "engine.theta.scheme": ["ThetaScheme"],
    "inputs.loading": ["load_problems"],
    "inputs.problem": ["Problem"],
    "language.extremes": ["maximum", "minimum"],
    "language.jumps": ["Jump"],
    "language.regimes": ["by_regime"],
    "language.symbols": ["CVaR", "E", "U", "VaR", "X", "Y", "Z", "t", "variables", "x"],
    "proof.manufacturing": ["manufacture"],
    "proof.verdict": ["Verdict"],
    "proof.verifying": ["verify"],
    "results.solution": ["Solution", "load_solution"],
    "solving": ["solve"],
    "studies.rates": ["convergence"],
    "studies.sweeps": ["sweep"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f".{home}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
