import numpy as np
import pytest

from absde_sym.numerics.banded import banded, complex_inverse


def random_band(random, count, width, diagonal=0):
    rows, columns = np.nonzero(np.abs(np.subtract.outer(range(count), range(count))) <= width)
    matrix = diagonal * np.eye(count, dtype=complex)
    matrix[rows, columns] += random.normal(size=(len(rows), 2)) @ [1, 1j]
    band = np.zeros((count, 3 * width + 1), dtype=complex)
    band[columns, 2 * width + rows - columns] = matrix[rows, columns]
    return band, matrix


@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.parametrize("diagonal", [30 + 5j, 0], ids=["rows stay", "rows are exchanged"])
def test_the_inverse_of_a_complex_band_undoes_the_matrix_and_spares_the_right_side(width, diagonal):
    random, count = np.random.default_rng(0), 23
    band, matrix = random_band(random, count, width, diagonal)
    right = np.asfortranarray(random.normal(size=(count, 3, 2)) @ [1, 1j])
    assert matrix @ complex_inverse(band, width)(right) == pytest.approx(right, abs=1e-11)


@pytest.mark.parametrize("count", [5, 12, 13, 40])
def test_a_band_multiplies_as_its_matrix_does_however_few_rows_it_has(count, width=4):
    random = np.random.default_rng(count)
    band, matrix = random_band(random, count, width)
    vector, diagonal = random.normal(size=(2, count))
    np.fill_diagonal(matrix, diagonal)
    assert banded(band.real.copy(), width).times(diagonal, vector) == pytest.approx(matrix.real @ vector)
