"""The paper's scheme for its Example 2 as a reader would write it: Gauss-Hermite sums over cubic splines.

One run at 92 steps is the unit of time in these benchmarks.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import roots_hermitenorm

NODES, WEIGHTS = roots_hermitenorm(8)
WEIGHTS /= np.sqrt(2 * np.pi)


def example_2(t, y, z, later_y, later_z):
    delay = t**2 / 4
    ahead = later_y * np.sin(delay) + later_z * np.cos(delay)
    return (y - 2 * ahead * np.exp(delay / 2)) / (y**2 + z**2 + 1)


class Direct:
    """θ = (1/2, 1/2, 1/2) on [-8, 8], with Δx = Δt^(3/4)."""

    def __init__(self, steps: int) -> None:
        self.dt = 1 / steps
        half = np.arange(0, 8, self.dt**0.75)
        self.grid, self.splines = np.concatenate([-half[:0:-1], half]), {}
        for level in range(steps, int(1.25 * steps) + 2):
            phase = self.grid + level * self.dt
            self.keep(level, np.sin(phase), np.cos(phase))

    def keep(self, level: int, y: np.ndarray, z: np.ndarray) -> None:
        self.splines[level] = CubicSpline(self.grid, np.column_stack([y, z]))

    def spread(self, level: int, lag: int, starts: np.ndarray) -> tuple[np.ndarray, ...]:
        """The nodes reached from `starts` after `lag` steps, and Y and Z at them."""
        nodes = starts[..., None] + np.sqrt(lag * self.dt) * NODES
        values = self.splines[level + lag](nodes.clip(self.grid[0], self.grid[-1]))
        return nodes, values[..., 0], values[..., 1]

    def generator(self, level: int, at: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """The paper's f and f⁻."""
        t, means = level * self.dt, []
        whole, part = divmod(t**2 / 4 / self.dt + 1e-12, 1)
        for lag in int(whole), int(whole) + 1:
            if level + lag in self.splines:
                _, *later = self.spread(level, lag, at)
                means.append(example_2(t, y[..., None], z[..., None], *later) @ WEIGHTS)
            else:
                means.append(example_2(t, y, z, y, z))
        return (1 - part) * means[0] + part * means[1], means[0]

    def step(self, level: int) -> None:
        nodes, y, z = self.spread(level, 1, self.grid)
        f, f_minus = self.generator(level + 1, nodes, y, z)
        predicted = (y + self.dt * f_minus) @ WEIGHTS
        new_z = (y + self.dt * f) @ (NODES * WEIGHTS) / np.sqrt(self.dt)
        corrector, _ = self.generator(level, self.grid, predicted, new_z)
        self.keep(level, y @ WEIGHTS + self.dt / 2 * (f @ WEIGHTS + corrector), new_z)


def solve_directly(steps: int) -> tuple[float, float]:
    """Y(0) and Z(0)."""
    scheme = Direct(steps)
    for level in range(steps - 1, -1, -1):
        scheme.step(level)
    return tuple(scheme.splines[0](0.0))
