"""Solving to a tolerance where obstacles act at all times, or a large penalty does.

The solution's second derivative jumps at the free boundary, so no method of high order pays. `stepper` makes
a pass of second order, with `complementarity` for each step, on `meshes` that follow any `layers`.
`scheme` extrapolates the passes.
"""
