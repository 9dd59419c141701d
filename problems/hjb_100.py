"""Hamilton, Jacobi and Bellman's equation of a control problem in 100 dimensions.

-dY = -|Z|²/2 dt - Z dW, with dX = √2 dW. From Han, Jentzen and E (2018).
Reference: exp(-Y) is a martingale, and its mean is a Laplace integral.
"""

from sympy import log, sqrt

from absde_sym import Problem, t, variables

xs, _, (Z,) = variables(m=1, d=100)
problem = Problem(
    -sum(each(t) ** 2 for each in Z) / 2,
    T=1,
    terminal=log((1 + sum(x**2 for x in xs)) / 2),
    x0=[0] * 100,
    diffusion=sqrt(2),
)
reference = {"y0": 4.5901617246}
