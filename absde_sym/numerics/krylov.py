"""The generalized conjugate residual method, which is GMRES with its residual at hand.

SciPy's `gmres` spends a further product on that residual, and these solves take about five.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Array


def minimal_residual(product: Callable[[Array], Array], right: Array, enough: float, most: int) -> Array:
    """Solve product(x) = right for a product near the identity, until no residual exceeds `enough`."""
    solution, residual = np.zeros(right.shape), right.copy()
    directions = list[tuple[Array, Array]]()
    while len(directions) < most and np.abs(residual).max() > enough:
        direction, image = residual.copy(), product(residual)
        for earlier, earlier_image in directions:
            share = np.vdot(earlier_image, image)
            direction -= share * earlier
            image -= share * earlier_image
        if not (size := np.linalg.norm(image)) > 0:
            break
        directions.append((direction / size, image / size))
        share = np.vdot(image, residual) / size**2
        solution += share * direction
        residual -= share * image
    return solution + residual
