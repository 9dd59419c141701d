"""Which method solves a model to a tolerance."""

from .error_control.scheme import ErrorControl
from .free_boundary.scheme import Extrapolation, has_free_boundary
from .model import Model
from .scheme import Scheme


def suited(scheme: Scheme, model: Model) -> Scheme:
    """`scheme`, unless it solves to a tolerance and the model has a free boundary."""
    if isinstance(scheme, ErrorControl) and has_free_boundary(model, scheme.tol):
        return Extrapolation(scheme.tol, scheme.effort)
    return scheme
