"""Terminal Z that is not the gradient of terminal Y.

Reference: the generator is 3 on [1/2, 3/2] and 1 before, by hand.
"""

from absde_sym import Problem, Z, t, x

problem = Problem(Z(t + 1), T=1.5, terminal=x, terminal_z=3)
reference = {"y0": 3.5, "z0": 1}
