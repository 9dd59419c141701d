"""Where to cut off a distributed delay that runs to infinity."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import sympy as sp

from ..errors import ProblemError
from ..kernels.kernel import Kernel, Signature
from ..language.branches import branched, readable
from ..language.delays import endless_integrals, landmarks
from ..language.equation import Equation
from ..language.integrals import peel
from ..language.symbols import Mark, Value, t
from ..numerics.roots import roots
from .switches import without_noise

_LENGTHS = np.geomspace(1e-6, 1e9, 1500)
"""Times T: the cut-offs that are considered."""
_LONGEST = 1e5
"""Times T. A longer delay would need a grid that is too wide."""
_MARGIN = 1e-3
"""The share of the wanted accuracy that the neglected weight may have."""
_ATTEMPTS = 6
"""Each doubles the cut-off."""


def _needed(
    integral: sp.Integral, equation: Equation, values: tuple[float, ...], T: float, allowed: float
) -> float:
    """The weight is the integrand with a general number for each value of Y, Z, U or a mark, at x0."""
    integrand, r, low, high = peel(integral)
    solution = sorted(integrand.atoms(Value, Mark), key=sp.default_sort_key)
    general = {value: sp.Rational(7 + 3 * i, 11 + 2 * i) for i, value in enumerate(solution)}
    weight = branched(without_noise(integrand).xreplace(general | dict(zip(equation.x, equation.x0))))
    signature = Signature(equation.parameters, (t, r))
    if not weight.free_symbols <= set(signature.symbols) or (low + high).atoms(sp.Dummy):
        raise ProblemError(f"{readable(integral)} runs to infinity inside another integral. Swap the two.")
    times = T * np.array([[0.03], [0.41], [0.97]])
    lengths = T * _LENGTHS
    length = 0.0
    for start, end in (low, high), (high, low):
        if not end.is_infinite:
            continue
        outward = weight.xreplace({r: (0 if start.is_infinite else start) + sp.sign(end) * r})
        size, marks = (
            Kernel(exprs, signature, "generator", strict=False).given(values)
            for exprs in ([outward], landmarks([outward], {r}, set(signature.symbols)))
        )
        pieces = np.nan_to_num(np.abs(size.at(times, lengths)[0]).max(axis=0) * lengths, posinf=1e300)
        tails = np.cumsum(pieces[::-1])[::-1] * np.log(lengths[1] / lengths[0])
        enough = lengths[tails <= allowed * min(tails[0], 1 / T)]
        if not len(enough) or enough[0] > _LONGEST * T:
            raise ProblemError(
                f"The weight in {readable(integral)} does not decay, or too slowly to be cut off at this "
                "accuracy. Use a weight such as exp(-r), a finite limit or a looser tolerance."
            )
        sites = roots(partial(marks.at, T / 2), lengths[lengths < _LONGEST * T])
        length = max(length, enough[0], sites.max(initial=0))
    return length


def cutoffs(equation: Equation, values: tuple[float, ...], T: float, accuracy: float) -> Iterator[float]:
    """Ever longer ones. The first suits the weights, and the others a solution that grows with time."""
    allowed = max(_MARGIN * accuracy, 1e-16)
    length = max(_needed(each, equation, values, T, allowed) for each in endless_integrals(equation))
    # The engine judges the tail by the last quarter that it keeps.
    return (length * 4 / 3 * 2**attempt for attempt in range(_ATTEMPTS))
