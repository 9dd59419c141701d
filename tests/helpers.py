from importlib import import_module

import numpy as np
import references
import sympy as sp

from absde_sym import x

LOCAL_CLUSTER = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}
"""With its dashboard off, a scheduler still opens an HTTP port: here a free one, so that clusters coexist."""


def bundled(name):
    return import_module(f"absde_sym.problems.{name}").problem


def start_error(solution, name):
    """The error at (0, x0) against a bundled problem's reference, in the units of `tol`."""
    reference = import_module(f"absde_sym.problems.{name}").reference
    errors = [
        (np.abs(getattr(solution, key) - np.array(reference[key])).max() - reference.get("uncertainty", 0))
        / max(1, np.abs(reference[key]).max())
        for key in ("y0", "z0")
        if key in reference
    ]
    return max(errors)


def slope(counts, errors):
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


def normal_mean(expr, centre, cuts=(), deviation=1.0):
    """E[expr] for a normal x, by adaptive quadrature."""
    function = sp.lambdify(x, expr, "mpmath")

    def integrand(at):
        return float(function(at)) * references.density((at - centre) / deviation) / deviation

    return references.integral(integrand, centre - 12 * deviation, *cuts, centre + 12 * deviation)
