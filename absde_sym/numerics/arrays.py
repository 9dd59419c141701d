"""The type of an array, and a field's components."""

from operator import itemgetter
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

_FIRST = {count: itemgetter(*range(count)) for count in range(2, 5)}


def components(field: Array) -> Any:
    """To unpack. NumPy's own iteration ends in an exception, which is as dear as an operation on a line."""
    return _FIRST[len(field)](field) if len(field) in _FIRST else field
