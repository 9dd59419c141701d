"""The manual's table of what works with what is true in every cell."""

import re
from pathlib import Path

import combinations
import pytest

PAGE = (Path(__file__).parent.parent / "docs" / "combinations.md").read_text(encoding="utf-8")
(_, *STATES), _, *ROWS = (
    [cell.strip() for cell in line.split("|")[1:-1]]
    for line in re.search(r"(?:^\|.*\n)+", PAGE, re.M)[0].splitlines()
)
CELLS = {(term, state): tools for term, *cells in ROWS for state, tools in zip(STATES, cells, strict=True)}
NAMED = r"no rule|has a rule only|every residual is zero|three dimensions|limit is d = 3|does not support"
RUNS = [(*cell, tool) for cell in CELLS for tool in combinations.TOOLS]


def test_the_table_has_every_kind():
    assert list(combinations.STATES) == STATES and [row[0] for row in ROWS] == list(combinations.TERMS)
    assert set("".join(CELLS.values())) == set(combinations.TOOLS)


@pytest.mark.parametrize(("term", "state", "tool"), RUNS)
def test_each_tool_is_right_or_says_why_not(term, state, tool):
    reason = combinations.refusal(state, term, tool)
    if tool in CELLS[term, state]:
        assert not reason
    else:
        assert re.search(NAMED, reason)
