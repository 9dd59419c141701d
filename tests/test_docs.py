"""Every Python and console example in the manual runs, and prints what the manual shows.

A Python block that starts with `# name.py` is a file. A `text` block is the output of the block before it.
"""

import re
import shlex
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

import absde_sym
import absde_sym.testing
from absde_sym.cli.targets import bundled

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:```text\n(.*?)^```\n)?", re.S | re.M)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
PROGRAMS = {"absde": ["-m", "absde_sym"], "pytest": ["-m", "pytest"], "python": []}


def read(page):
    return page.read_text(encoding="utf-8")


def run(command):
    program, *arguments = shlex.split(command)
    done = subprocess.run(
        [sys.executable, *PROGRAMS[program], *arguments], capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return re.sub(r" in [\d.]+s.*| +\[100%\]", "", done.stdout)


def assert_shows(printed, shown):
    """The same text, where rounding on another machine may move a number's last digit."""
    got, wanted = (NUMBER.split(" ".join(text.split())) for text in (printed, shown))
    assert got[::2] == wanted[::2]
    for a, b in zip(map(Decimal, got[1::2]), map(Decimal, wanted[1::2])):
        last = b.as_tuple().exponent
        assert abs(a - b) <= (max(Decimal(10) ** last, Decimal("1e-12")) if last < 0 else 0)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in read(page) or "```console" in read(page)],
    ids=lambda page: page.stem,
)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, body, shown in BLOCK.findall(read(page)):
        if language == "console":
            for command, output in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", body, re.M):
                assert_shows(run(command), output)
        elif language == "python" and (name := re.match(r"# (\w+\.py)\n", body)):
            Path(name[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), namespace)
            assert_shows(capsys.readouterr().out, shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"(?s)`+.*?`+", "", read(page))
    ):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("page", "names"),
    [("catalogue", bundled()), ("reference", absde_sym.__all__), ("testing", absde_sym.testing.__all__)],
)
def test_every_name_is_in_the_manual(page, names):
    assert set(names) <= set(re.findall(r"`(\w+)", read(ROOT / "docs" / f"{page}.md")))


def test_the_gallery_has_every_problem_and_the_site_every_page():
    assert set(re.findall(r"gallery/(\w+)\.jpg", read(ROOT / "docs" / "gallery.md"))) == set(bundled())
    assert {page.stem for page in PAGES[1:]} - {"index"} <= set(read(ROOT / "docs" / "index.md").split())


def test_one_version():
    for name in "pyproject.toml", "CITATION.cff":
        assert re.search(r"^version\W+([\d.]+)", read(ROOT / name), re.M)[1] == absde_sym.__version__
