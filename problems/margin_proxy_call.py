"""Initial margin with the shortfall replaced by its Gaussian approximation in Z.

-dY = (-rY + R·C·√min(Δ, T - t)·|Z|) dt - Z dW, where C is the standard normal's 99% shortfall.
Reference: 2.1959 in github.com/AurelienGrenard/Anticipated-BSDE, after Agarwal et al.; the further
digits are from extrapolated finite differences, good to 5e-6.
"""

from sympy import Abs, Max, Min, sqrt

from absde_sym import Problem, Y, Z, t, x

generator = -0.02 * Y(t) + 0.02 * 2.665214220345808 * sqrt(Min(0.02, 1 - t)) * Abs(Z(t))
problem = Problem(generator, T=1, terminal=Max(x - 20, 0), x0=20, drift=0.02 * x, diffusion=0.25 * x)
reference = {"y0": 2.195948, "z0": 2.926157, "uncertainty": 5e-6}
