"""exp(τA)·c in closed form, by Putzer's algorithm. The entries may be complex."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from .complex_numbers import parts, real_part
from .no_rule import NoRule
from .normal_form import is_zero
from .points import sign_at
from .region import Region
from .terms import ONE, ZERO

Quasipolynomial = dict[tuple[sp.Expr, int], sp.Expr]
"""The coefficient of exp(λτ)·τ**n, for each λ and n."""


def real_value(terms: Quasipolynomial, span: sp.Expr) -> sp.Expr:
    """The real part at τ = `span`."""
    return sp.Add(*(real_part(parts(c), parts(rate * span)) * span**n for (rate, n), c in terms.items()))


def _factors(block: sp.Matrix, s: sp.Symbol) -> list[list[sp.Expr]]:
    """The coefficients of each factor of the characteristic polynomial, as often as it occurs."""
    radicals = {each for each in block.atoms(sp.Pow) if not each.exp.is_Integer}
    names = {each: sp.Dummy() for each in {sp.I, *radicals, *block.atoms(sp.Function)}}
    polynomial = sp.together((s * sp.eye(block.rows) - block.xreplace(names)).det(method="berkowitz"))
    back = {name: each for each, name in names.items()}
    return [
        [c.xreplace(back) for c in sp.Poly(factor, s).all_coeffs()]
        for factor, count in sp.factor_list(sp.expand(sp.numer(polynomial)))[1]
        if factor.has(s)
        for _ in range(count)
    ]


def _root(square: sp.Expr, is_real: bool) -> sp.Expr:
    """A square root, with the imaginary unit outside every radical."""
    a, b = map(sp.expand_mul, parts(square))
    if b != 0:
        real = sp.sqrt((sp.sqrt(a**2 + b**2) + a) / 2)
        return real + sp.I * b / (2 * real)
    if is_real or a.is_nonnegative or sign_at(a, {}) == 1:
        return sp.sqrt(a)
    if a.is_nonpositive or sign_at(a, {}) == -1:
        return sp.I * sp.sqrt(-a)
    raise NoRule(f"the eigenvalues of the state's generator depend on the sign of {a}")


def _integrated(r: Quasipolynomial, rate: sp.Expr) -> Quasipolynomial:
    """The solution of y' = rate·y + r with y(0) = 0."""
    total: Quasipolynomial = defaultdict(lambda: ZERO)
    for (own, n), c in r.items():
        if own == rate:
            total[rate, n + 1] += c / (n + 1)
            continue
        weights = [c * (-1) ** k * sp.ff(n, k) / (own - rate) ** (k + 1) for k in range(n + 1)]
        for k, weight in enumerate(weights):
            total[own, n - k] += weight
        total[rate, 0] -= weights[n]
    return total


@dataclass(frozen=True)
class Exponential:
    """Of `matrix`. Its `nonnegative` entries are known to be so, and `constants` do not vary with t or x."""

    matrix: sp.ImmutableMatrix
    nonnegative: Collection[sp.Expr]
    constants: Collection[sp.Symbol]

    def _of_block(self, block: sp.Matrix) -> list[sp.Expr]:
        # Regimes with the same dynamics differ from the chain alone only by this shift.
        shift, roots = block[0, 0], []
        if block.rows == 1:
            return [shift]
        block = (block - shift * sp.eye(block.rows)).applyfunc(sp.expand_mul)
        b, c = block[0, 1], block[1, 0]
        is_signed = (b in self.nonnegative and c in self.nonnegative) or (b * c).is_nonnegative
        is_real = block.rows == 2 and bool(is_signed) and not block.has(sp.I)
        for factor in _factors(block, sp.Dummy()):
            if len(factor) > 3:
                raise NoRule("the eigenvalues of the state's generator have no closed form in square roots")
            if len(factor) == 2:
                roots.append(-factor[1] / factor[0])
                continue
            middle, product = -factor[1] / (2 * factor[0]), factor[2] / factor[0]
            root = _root(middle**2 - product, is_real)
            roots += [middle + root, middle - root]
        return [sp.expand_mul(shift + root) for root in roots]

    def _are_equal(self, a: sp.Expr, b: sp.Expr) -> bool:
        """If not, the formula divides by their difference."""
        gap = sp.Tuple(*parts(a - b))
        if all(is_zero(each, Region({})) for each in gap):
            return True
        if gap.free_symbols - set(self.constants) or not (
            gap.free_symbols or any(sign_at(each, {}) for each in gap)
        ):
            raise NoRule("two eigenvalues of the state's generator are not shown to be equal or to differ")
        return False

    @cached_property
    def _eigenvalues(self) -> list[sp.Expr]:
        """With their multiplicities. Equal ones are written alike."""
        found: list[sp.Expr] = []
        for rows in sp.Matrix(self.matrix).strongly_connected_components():
            for root in self._of_block(sp.Matrix(self.matrix.extract(rows, rows))):
                found.append(next((old for old in dict.fromkeys(found) if self._are_equal(root, old)), root))
        return found

    def times(self, vector: sp.Matrix) -> list[Quasipolynomial]:
        """Σ r_k(τ)·(A - λ_1)...(A - λ_k-1)·vector, where r_1 = exp(λ_1·τ) and r_k' = λ_k·r_k + r_k-1."""
        total: list[Quasipolynomial] = [defaultdict(lambda: ZERO) for _ in vector]
        r: Quasipolynomial = {}
        for root in self._eigenvalues:
            r = _integrated(r, root) if r else {(root, 0): ONE}
            for entry, weight in zip(total, vector):
                for key, c in r.items() if weight != 0 else ():
                    entry[key] += weight * c
            vector = (self.matrix * vector - root * vector).applyfunc(sp.expand_mul)
            if all(each == 0 for each in vector):
                break
        return total
