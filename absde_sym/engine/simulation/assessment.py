"""The error of Y(0) in three parts, each in units of max(1, |Y(0)|)."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ...numerics.arrays import Array
from .moments import Moments, Tally

_MISSES = 0.01
"""The chance that the sampling error exceeds its estimate."""
_DOUBT = 2.0
"""Standard errors that are added to each measured bias."""
_STEP_SAFETY = 2.0
"""It makes an estimate for the orders 1 and 2 cover the order ½, which a discontinuity can bring."""
_RIVAL_SAFETY = 2.0
"""The difference from the rival then covers the bias unless the rival's is less than 1.5 times as large."""
_RARE_PATHS = 3.0
"""The sampling error allows for this many more paths like the most extreme one seen, or foreseen."""
_DOMINANT = 0.25
"""If one path has this share of the variance, the sample does not show what the variance is."""
_TAME = 1e-4
"""Unless it is this near the mean, as when the fit is exact but for its penalty."""
_FEWEST_EFFECTIVE = 50
"""Paths, after their weights are allowed for. Fewer do not show the variance either."""
_STEP_NOISE = 0.3
"""A share of the variance. It is below half, since the noise of a kink in the last step is not measured."""
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Bias:
    """As measured, and the doubt that more judging paths would lessen."""

    size: float = 0.0
    doubt: float = 0.0

    @property
    def most(self) -> float:
        return self.size + self.doubt

    @property
    def likely(self) -> float:
        """Without the part of its size that noise explains."""
        return max(self.size**2 - self.doubt**2, 0.0) ** 0.5

    @property
    def least(self) -> float:
        return max(self.size - self.doubt, 0.0)


@dataclass(frozen=True)
class Assessment:
    sampling: float
    steps: Bias
    regression: Bias
    is_erratic: bool
    """Whether a few paths carry much of the variance."""
    is_step_noise: bool
    """Whether shorter steps would lessen the variance more than a richer basis would."""

    @property
    def total(self) -> float:
        return self.sampling + self.steps.most + self.regression.most

    @property
    def parts(self) -> dict[str, float]:
        return {"sampling": self.sampling, "steps": self.steps.most, "regression": self.regression.most}

    @property
    def largest(self) -> str:
        return max(self.parts, key=self.parts.__getitem__)


def _half_width(moments: Moments, count: int) -> Array:
    """Of the confidence interval for a mean, if that many must hold at once."""
    return NormalDist().inv_cdf(1 - _MISSES / (2 * count)) * moments.standard_error


def _units(mean: Array) -> Array:
    return np.maximum(np.abs(mean), 1)


def assess(tally: Tally, surprise: Array, energy: float) -> Assessment:
    """`surprise` is how far from the mean an unseen path might be.

    The generator's slope in Z weighs the paths unevenly, so that they are worth exp(`energy`) times fewer.
    """
    y0 = tally["y0"]
    units = _units(y0.mean)

    def bias(name: str, safety: float = 1.0) -> Bias:
        if name not in tally:
            return Bias()
        own = tally[name]
        size, doubt = safety * np.abs(own.mean), _DOUBT * own.standard_error
        return Bias(float(np.max(size / units)), float(np.max(doubt / units)))

    farthest = np.sqrt(y0.extreme)
    sampling = _half_width(y0, len(units)) + _RARE_PATHS * np.maximum(farthest, surprise) / y0.count
    is_dominated = np.any((y0.extreme > _DOMINANT * y0.squares) & (farthest > _TAME * units))
    halving, steps = bias("halving"), bias("steps", _STEP_SAFETY)
    steps = Bias(max(steps.size, halving.size / 2, bias("crossings").most), steps.doubt)
    remainder, rival = bias("remainder"), bias("rival", _RIVAL_SAFETY)
    return Assessment(
        sampling=float(np.max(sampling / units)) + _ROUNDING,
        steps=max(steps, bias("passed", _STEP_SAFETY), key=lambda each: each.most),
        regression=max(remainder, rival, key=lambda each: each.most),
        is_erratic=bool(is_dominated or energy > np.log(y0.count / _FEWEST_EFFECTIVE)),
        is_step_noise=bool(np.all(tally["step noise"].variance > _STEP_NOISE * y0.variance)),
    )


def z0_error(tally: Tally, assessment: Assessment, T: float) -> float:
    """In units of max(1, |Z(0)|): its sampling error, its extrapolation to 0, and the rest of Y(0)'s."""
    y0, z0, shift = tally["y0"], tally["z0"], tally["z0 shift"]
    # Beyond its standard error, Y(0) allows for paths that are too rare to have been drawn.
    unseen = assessment.total * _units(y0.mean) - _half_width(y0, len(y0.mean))
    inherited = np.maximum(unseen, _ROUNDING)[:, None] / np.sqrt(T)
    errors = _half_width(z0, z0.mean.size) + np.abs(shift.mean) + inherited
    return float(np.max(errors / _units(z0.mean)))
