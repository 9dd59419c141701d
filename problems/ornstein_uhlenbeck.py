"""An anticipated term under a mean-reverting state.

-dY = E[Y(t + 0.4)] dt - Z dW, with dX = -X dt + dW/2 and Y = X² from T on.
Reference: Y = a(t)X² + b(t) reduces it to delay ODEs, integrated by the method of steps.
"""

from absde_sym import Problem, Y, t, x

problem = Problem(Y(t + 0.4), T=1, terminal=x**2, x0=0.8, drift=-x, diffusion=0.5)
reference = {"y0": 0.4119831618696, "z0": 0.2164139731308}
