"""What can be learnt of a model before solving it: its domain, resolution, stiffness and breakpoints.

It uses `model` and what lies below it. Every scheme on a grid starts here.
"""
