"""Error against time for each solver. Compilation is left out for all of them.

python benchmarks/work_precision.py [PICTURE]
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pde
import QuantLib as ql
from baseline import solve_directly
from everyday import VANILLA_CALL
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import expit, ndtr
from timing import UNIT, best_times

import absde_sym as ab
from absde_sym.problems import american_put, heston_call, hu_jiang_2, logistic

Run = Callable[[], tuple[float, ...]]
"""It gives Y(0) and then Z(0)."""
SECONDS_A_CURVE = 12
DIFFERENCES = {
    2: ([-1 / 2, 0, 1 / 2], [1, -2, 1]),
    6: (np.array([-1, 9, -45, 0, 45, -9, 1]) / 60, np.array([2, -27, 270, -490, 270, -27, 2]) / 180),
}


def ours(problem: ab.Problem, scheme: ab.ThetaScheme | None = None, tol: float | None = None) -> tuple:
    solution = ab.solve(problem, scheme, tol=tol)
    return *np.ravel(solution.y0), *np.ravel(solution.z0)


def method_of_lines(order: int, dx: float) -> Run:
    """The logistic problem on [-7, 7], with the integrator's tolerance matched to the grid's error."""
    half, (first, second) = round(7 / dx), DIFFERENCES[order]
    grid, offsets = dx * np.arange(-half, half + 1), np.arange(order + 1) - order // 2
    inner = np.abs(grid) < grid[-1] - (order / 2 - 0.5) * dx
    bands = sparse.diags(list(second), offsets, (len(grid), len(grid)), dtype=float)
    heat = (sparse.diags(inner / (2 * dx**2)) @ bands).tocsr()
    options = dict.fromkeys(["rtol", "atol"], max(1e-3 * dx**order, 1e-13))
    options |= {"lband": order // 2, "uband": order // 2}

    def run() -> tuple[float, float]:
        def slope(_: float, u: np.ndarray) -> np.ndarray:
            return heat @ u + u * (u * (2.5 - u) - 1.5)

        u = solve_ivp(slope, (0, 1), expit(grid + 1), "LSODA", t_eval=[1], **options).y[:, -1]
        return u[half], u[half + offsets] @ first / dx

    return run


def py_pde(dx: float) -> Run:
    """Its adaptive Runge-Kutta step_rule, compiled once."""
    half = round(7 / dx)
    grid = pde.CartesianGrid([[-(half + 0.5) * dx, (half + 0.5) * dx]], 2 * half + 1)
    start = pde.ScalarField(grid, expit(grid.axes_coords[0] + 1))
    equation = pde.PDE({"u": "laplace(u) / 2 + u * (u * (2.5 - u) - 1.5)"}, bc={"derivative": 0})
    solver = pde.solvers.RungeKuttaSolver(equation, backend="numba", adaptive=True, tolerance=1e-3 * dx**2)
    step_rule = solver.make_stepper(start, dt=dx**2 / 2)

    def run() -> tuple[float, float]:
        step_rule(state := start.copy(), 0.0, 1.0)
        return state.data[half], (state.data[half + 1] - state.data[half - 1]) / (2 * dx)

    return run


def market(spot: ql.SimpleQuote) -> tuple[ql.BlackScholesProcess, ql.Date]:
    today, count = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(spot),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.15, count)),
    )
    return process, today


def european_call(today: ql.Date) -> ql.VanillaOption:
    return ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365))


def early_put(today: ql.Date) -> ql.VanillaOption:
    return ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(today, today + 365)
    )


def quantlib(contract: Callable[[ql.Date], ql.VanillaOption], steps: int, points: int) -> Run:
    """Its default scheme, with two damping steps for the kink. Each run builds and solves the grid anew."""
    process, today = market(ql.SimpleQuote(100))
    option = contract(today)

    def run() -> tuple[float, float]:
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, points, 2))
        return option.NPV(), option.delta() * 15

    return run


def quantlib_fixed_point(scheme: ql.QdFpIterationScheme) -> Run:
    """Its engine for American options alone. That gives no delta, so Z takes two more prices."""
    process, today = market(spot := ql.SimpleQuote(100))
    option, bump = early_put(today), 1e-3
    option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))

    def price(at: float) -> float:
        spot.setValue(at)
        return option.NPV()

    return lambda: (price(100), 15 * (price(100 + bump) - price(100 - bump)) / (2 * bump))


def quantlib_heston(steps: int, prices: int, variances: int) -> Run:
    """Its default scheme. It gives no slope in the variance, so it is judged on Y alone."""
    flat, today = market(ql.SimpleQuote(100))
    curves = flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable()
    model, option = (
        ql.HestonModel(ql.HestonProcess(*curves, 0.0225, 2, 0.0225, 0.25, -0.5)),
        european_call(today),
    )

    def run() -> tuple[float]:
        option.setPricingEngine(ql.FdHestonVanillaEngine(model, steps, prices, variances))
        return (option.NPV(),)

    return run


def our_runs(
    problem: ab.Problem, digits: int = 10, steps: tuple = (12, 28, 92, 368, 1000)
) -> dict[str, list[Run]]:
    return {
        "to a tolerance": [partial(ours, problem, tol=10.0**-k) for k in range(2, digits + 1)],
        "θ engine": [partial(ours, problem, ab.ThetaScheme(steps=n)) for n in steps],
    }


def contests() -> list[tuple[str, tuple[float, ...], dict[str, list[Run]]]]:
    """The title, the exact Y(0) and Z(0), and each solver's runs."""
    direct = {"direct baseline": [partial(solve_directly, n) for n in (12, 28, 92, 368)]}
    lines = {
        "solve_ivp, 2nd order (LSODA)": [method_of_lines(2, dx) for dx in (0.4, 0.1, 0.02, 0.004, 0.001)],
        "solve_ivp, 6th order (LSODA)": [
            method_of_lines(6, dx) for dx in (0.8, 0.4, 0.25, 0.2, 0.14, 0.1, 0.05)
        ],
        "py-pde": [py_pde(dx) for dx in (0.4, 0.1, 0.03, 0.01)],
    }
    sizes = (25, 100), (100, 400), (300, 1200), (800, 3200), (2000, 8000)
    differences = {"QuantLib, finite differences": [quantlib(european_call, *size) for size in sizes]}
    engine, put = ql.QdFpAmericanEngine, american_put.reference
    schemes = engine.fastScheme(), engine.accurateScheme(), engine.highPrecisionScheme()
    early = {
        "QuantLib, finite differences": [quantlib(early_put, *size) for size in sizes],
        "QuantLib, QdFpAmericanEngine": [quantlib_fixed_point(scheme) for scheme in schemes],
    }
    meshes = (12, 25, 12), (25, 50, 25), (50, 100, 50), (100, 200, 100), (200, 400, 100)
    heston = our_runs(heston_call.problem, digits=6, steps=(12, 25, 50))
    heston["QuantLib, finite differences (Y alone)"] = [quantlib_heston(*mesh) for mesh in meshes]
    return [
        ("Example 2", (0, 1), our_runs(hu_jiang_2.problem) | direct),
        ("No delay: logistic", (0.5, 0.25), our_runs(logistic.problem) | lines),
        ("Black-Scholes call", (7.485087593912603, 15 * ndtr(0.275)), our_runs(VANILLA_CALL) | differences),
        ("American put", (put["y0"], put["z0"]), our_runs(american_put.problem, digits=7) | early),
        ("Heston call", (*heston_call.reference["y0"], *heston_call.reference["z0"][0]), heston),
    ]


def error(found: tuple[float, ...], exact: tuple[float, ...]) -> float:
    return max(abs(got - right) / max(1, abs(right)) for got, right in zip(found, exact))


def main(picture: str = "docs/images/work_precision.png") -> None:
    figure, panels = plt.subplots(2, 3, figsize=(14, 8), sharey=True, layout="constrained")
    (unit,), colours = best_times(UNIT), {}
    for axes, (title, exact, solvers) in zip(panels.flat, contests()):
        for name, runs in solvers.items():
            began = time.perf_counter()
            errors = [error(run(), exact) for run in runs]
            rounds = int(np.clip(SECONDS_A_CURVE / (time.perf_counter() - began), 2, 7))
            units = np.array(best_times(*runs, rounds=rounds)) / unit
            colour = colours.setdefault(name.removesuffix(" (Y alone)"), f"C{len(colours)}")
            axes.loglog(units, errors, "o-", label=name, color=colour)
            print(title, name, *(f"{e:.0e} in {u:.2g}" for e, u in zip(errors, units)), sep=" | ")
        axes.set(title=title, xlabel="time, in runs of the baseline at 92 steps")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    panels[-1, -1].remove()
    for axes in panels[:, 0]:
        axes.set_ylabel("larger error of Y(0) and Z(0)")
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
