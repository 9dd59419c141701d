"""A call on the average of a stock over one year. The average has no noise of its own.

-dY = -rY dt - Z dW, with dS = rS dt + σS dW[0], dA = S dt and Y(T) = max(A - K, 0).
Reference: extrapolated finite differences for the account that replicates A, good to 1e-8.
"""

from sympy import Max, diag, symbols

from absde_sym import Problem, t, variables

(S, A), Y, Z = variables(m=1, d=2)
K, sigma = symbols("K sigma")
problem = Problem(
    -0.05 * Y[0](t),
    T=1,
    terminal=Max(A - K, 0),
    x0=[2, 0],
    drift=[0.05 * S, S],
    diffusion=diag(sigma * S, 0),
    parameters={K: 2, sigma: 0.5},
)
reference = {"y0": [0.24641569], "z0": [[0.566049429, 0.0]], "uncertainty": 1e-8}
