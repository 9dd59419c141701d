"""The order of a field's components."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """A field has Y, then Z row by row, then U averaged over the marks, with a row of sources for each Y.

    Each equation has one Y for each regime, and the regime varies fastest.
    """

    equations: int
    d: int
    regimes: int = 1
    sources: int = 0

    @property
    def m(self) -> int:
        """The number of Y's."""
        return self.equations * self.regimes

    @property
    def components(self) -> int:
        return self.m * (1 + self.d + self.sources)

    @property
    def all_z(self) -> range:
        return range(self.m, self.m * (1 + self.d))

    def y(self, regime: int) -> list[int]:
        return list(range(regime, self.m, self.regimes))

    def z(self, regime: int) -> list[int]:
        return [self.m + y * self.d + j for y in self.y(regime) for j in range(self.d)]

    def y_and_z(self, regime: int) -> list[int]:
        return [*self.y(regime), *self.z(regime)]

    def u(self, regime: int, source: int) -> list[int]:
        return [self.all_z.stop + y * self.sources + source for y in self.y(regime)]
