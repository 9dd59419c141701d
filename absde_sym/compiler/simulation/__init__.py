"""Compile a problem for simulation. Every stage takes time in proportion to the size of the expressions."""
