"""The Allen–Cahn equation in 100 dimensions. Y(0) = 0.0527814."""

from sympy import sqrt

from absde_sym import Problem, t, variables

xs, (Y,), _ = variables(m=1, d=100)
problem = Problem(
    Y(t) - Y(t) ** 3, T=0.3, terminal=1 / (2 + 0.4 * sum(x**2 for x in xs)), x0=[0] * 100, diffusion=sqrt(2)
)
