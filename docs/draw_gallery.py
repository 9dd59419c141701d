"""Draw Y for each bundled problem, and write the gallery's page. `make gallery` runs this."""

import sys
import warnings
from importlib import import_module
from itertools import zip_longest
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.transforms import Bbox

import absde_sym as ab
from absde_sym.cli.targets import bundled

HERE = Path(__file__).parent
COLUMNS = 3
HEAD = """# Gallery

Y for each problem of the [catalogue](catalogue.md), over t and the first coordinate of the state.
`absde solve NAME --plot FILE` draws the same, with Z. `make gallery` writes this page.
"""


def draw(name: str, problem: ab.Problem) -> None:
    with warnings.catch_warnings(action="ignore", category=ab.AccuracyWarning):
        figure = ab.solve(problem, tol=1e-2, effort=0.2).plot()
    figure.suptitle("")
    first = figure.axes[0]
    # The mark of the time up to which so loose a tolerance holds would say nothing about the model.
    if problem.lower is None and problem.upper is None and first.get_legend():
        first.get_legend().remove()
        first.lines[0].remove()
    figure.draw_without_rendering()
    parts = [first, first.collections[-1].colorbar.ax]
    box = Bbox.union([each.get_tightbbox() for each in parts])
    crop = box.transformed(figure.dpi_scale_trans.inverted()).padded(0.03)
    figure.savefig(HERE / "gallery" / f"{name}.jpg", dpi=70, bbox_inches=crop, pil_kwargs={"quality": 85})
    plt.close(figure)


def main(names: list[str]) -> None:
    """Only `names` are drawn again, if there are any."""
    cells = []
    for name in bundled():
        module = import_module(f"absde_sym.problems.{name}")
        if name in names or not names:
            draw(name, module.problem)
        summary = module.__doc__.partition("\n")[0].replace("|", r"\|")
        cells.append(f"![Y of {name}](gallery/{name}.jpg) `{name}`: {summary}")
    rows = [[""] * COLUMNS, ["---"] * COLUMNS, *zip_longest(*[iter(cells)] * COLUMNS, fillvalue="")]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    (HERE / "gallery.md").write_text(f"{HEAD}\n{table}", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
