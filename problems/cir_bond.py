"""A zero-coupon bond in the Cox-Ingersoll-Ross model.

-dY = -XY dt - Z dW, with dX = κ(θ - X) dt + σ√X dW and Y(T) = 1.
Reference: the model's closed form A·exp(-B·x).
"""

from sympy import sqrt, symbols

from absde_sym import Problem, Y, t, x

kappa, theta, sigma = symbols("kappa theta sigma", positive=True)
problem = Problem(
    -x * Y(t),
    T=5,
    terminal=1,
    x0=0.04,
    drift=kappa * (theta - x),
    diffusion=sigma * sqrt(x),
    parameters={kappa: 0.5, theta: 0.05, sigma: 0.1},
)
reference = {"y0": 0.7948626373511, "z0": -0.0288210641654}
