"""The command's options for a simulation."""

from command_line import absde, data

from absde_sym import load_solution

WIDE = """
from absde_sym import variables
xs, (y,), _ = variables(1, 4)
k = Symbol("k")
problem = Problem(-k * y(t), T=1, terminal=cos(sum(xs) / 4), x0=[0] * 4, parameters={k: 1})
"""


def test_workers_do_not_change_what_a_seed_gives(module, tmp_path):
    options = "solve", module(WIDE), "--tol", "1e-2"
    alone = data(*options, "--output", tmp_path / "a.npz")
    shared = data(*options, "--seed", 0, "--jobs", 2)
    assert alone["y0"] == shared["y0"] == load_solution(tmp_path / "a.npz").y0.tolist()


def test_a_seed_chooses_simulation_in_any_dimension(module):
    assert (
        "8 steps, 4096 paths, seed 3"
        in absde("solve", "quadratic", "--seed", 3, "--steps", 8, "--tol", 0.5).stdout
    )
    study = data("sweep", module(WIDE), "--over", "k=0,1", "--seed", 3, "--tol", "1e-2")
    assert [point["stats"]["seed"] for point in study["points"]] == [3, 3]


def test_the_options_of_a_grid_and_of_a_simulation_do_not_mix(module):
    assert "Solve with --seed" in absde("solve", module(WIDE), "--steps", 8, status=2).stderr
    assert "no grid for --dx" in absde("solve", "quadratic", "--seed", 0, "--dx", 0.1, status=2).stderr
    assert "solve with --seed" in absde("solve", "quadratic", "--jobs", 2, status=2).stderr
