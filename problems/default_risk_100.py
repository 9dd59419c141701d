"""The worst of 100 stocks, from an issuer that is likelier to default when the claim is cheap.

Reference: 57.3 in Han, Jentzen and E (2018).
"""

from sympy import Max, Min, diag

from absde_sym import Problem, minimum, t, variables

stocks, (Y,), _ = variables(m=1, d=100)
intensity = Min(0.2, Max(0.02, 0.2 - 0.009 * (Y(t) - 50)))
problem = Problem(
    -intensity * Y(t) / 3 - 0.02 * Y(t),
    T=1,
    terminal=minimum(*stocks),
    x0=[100] * 100,
    drift=[0.02 * s for s in stocks],
    diffusion=diag(*(0.2 * s for s in stocks)),
)
reference = {"y0": 57.3, "uncertainty": 0.05}
