"""Error against time for each solver. Compilation is left out for all of them.

python benchmarks/work_precision.py [PICTURE]
"""

import sys
from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pde
from baseline import solve_directly
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import expit
from timing import UNIT, best_times

import absde_sym as ab
from absde_sym.problems import hu_jiang_2, logistic

Run = Callable[[], tuple[float, float]]
DIFFERENCES = {
    2: ([-1 / 2, 0, 1 / 2], [1, -2, 1]),
    6: (np.array([-1, 9, -45, 0, 45, -9, 1]) / 60, np.array([2, -27, 270, -490, 270, -27, 2]) / 180),
}


def ours(problem: ab.Problem, scheme: ab.ThetaScheme | None = None, tol: float | None = None) -> tuple:
    solution = ab.solve(problem, scheme, tol=tol)
    return solution.y0, solution.z0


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


def rivals(problem: ab.Problem) -> dict[str, list[Run]]:
    runs = {
        "to a tolerance": [partial(ours, problem, tol=10.0**-k) for k in (2, 4, 6, 8, 10)],
        "θ engine": [partial(ours, problem, ab.ThetaScheme(steps=n)) for n in (12, 28, 92, 368, 1000)],
    }
    if problem is hu_jiang_2.problem:
        return runs | {"direct baseline": [partial(solve_directly, n) for n in (12, 28, 92, 368)]}
    return runs | {
        "solve_ivp, 2nd order (LSODA)": [method_of_lines(2, dx) for dx in (0.4, 0.1, 0.02, 0.004, 0.001)],
        "solve_ivp, 6th order (LSODA)": [method_of_lines(6, dx) for dx in (0.8, 0.4, 0.2, 0.1, 0.05)],
        "py-pde": [py_pde(dx) for dx in (0.4, 0.1, 0.03, 0.01)],
    }


def main(picture: str = "docs/images/work_precision.png") -> None:
    figure, panels = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
    (unit,), colours = best_times(UNIT), {}
    for axes, module, title in zip(panels, (hu_jiang_2, logistic), ("Example 2", "No delay: logistic")):
        exact = np.array([module.reference["y0"], module.reference["z0"]])
        for name, runs in rivals(module.problem).items():
            errors = [np.abs(run() - exact).max() for run in runs]
            units = np.array(best_times(*runs, rounds=3)) / unit
            axes.loglog(units, errors, "o-", label=name, color=colours.setdefault(name, f"C{len(colours)}"))
            print(title, name, *(f"{e:.0e} in {u:.2g}" for e, u in zip(errors, units)), sep=" | ")
        axes.set(title=title, xlabel="time, in runs of the baseline at 92 steps")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    panels[0].set_ylabel("larger error of Y(0) and Z(0)")
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
