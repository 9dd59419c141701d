"""Two problems in 100 dimensions, by simulation and by the package deep-fbsde-nn.

python benchmarks/deep_bsde.py

It needs Python 3.12 or later. Both run on one thread and are timed in CPU seconds. The network's settings are
those that its StepwiseSolver recommends for the first problem.
"""

import contextlib
import io
import time
from functools import partial

import torch
from deep_fbsde_nn.equations import AllenCahnEquation, HJBEquation
from deep_fbsde_nn.solvers import SolverConfig, StepwiseSolver

import absde_sym as ab
from absde_sym.numerics.threads import alone
from absde_sym.problems import allen_cahn_100, hjb_100

CPU = torch.device("cpu")
CASES = {
    "hjb_100": (hjb_100.problem, HJBEquation(100, device=CPU), 4.5901617, 5e-4),
    "allen_cahn_100": (allen_cahn_100.problem, AllenCahnEquation(100, device=CPU), 0.0527814, 5e-5),
}
CONFIG = SolverConfig(
    batch_size=256, num_timesteps=20, learning_rate=5e-4, num_iterations=3000, use_mlmc=False
)


def by_network(equation: object) -> tuple[float, str]:
    torch.manual_seed(0)
    with contextlib.redirect_stdout(io.StringIO()):
        solver = StepwiseSolver(equation, CONFIG, device=CPU)
        solver.train()
    return float(solver.predict()), "none"


def by_simulation(tol: float, problem: ab.Problem) -> tuple[float, str]:
    solution = ab.solve(problem, tol=tol)
    return solution.y0[0], f"{solution.error_estimate * max(1, solution.y0[0]):.1e}"


if __name__ == "__main__":
    torch.set_num_threads(1)
    for name, (problem, equation, y0, tol) in CASES.items():
        for rival, run in (
            ("MonteCarlo", partial(alone, partial(by_simulation, tol), problem)),
            ("deep-fbsde-nn", partial(by_network, equation)),
        ):
            began = time.process_time()
            value, estimate = run()
            seconds = time.process_time() - began
            print(
                f"{name}, {rival}: error {abs(value - y0):.1e}, estimate {estimate}, {seconds:.1f} s",
                flush=True,
            )
