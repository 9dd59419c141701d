"""A zero-coupon bond whose short rate is the sum of two square-root factors. The first reaches zero.

-dY = -(X[0] + X[1])Y dt - Z dW, with dX = κ(θ - X) dt + σ√X dW for each factor and Y(T) = 1.
Reference: the product of two Cox-Ingersoll-Ross bonds.
"""

from sympy import diag, sqrt

from absde_sym import Problem, t, variables

x, Y, Z = variables(m=1, d=2)
problem = Problem(
    -(x[0] + x[1]) * Y[0](t),
    T=5,
    terminal=1,
    x0=[0.02, 0.01],
    drift=[0.5 * (0.03 - x[0]), 0.2 * (0.02 - x[1])],
    diffusion=diag(0.2 * sqrt(x[0]), 0.05 * sqrt(x[1])),
)
reference = {"y0": [0.822549653387], "z0": [[-0.040696684727, -0.012916614767]]}
