"""Proving or refuting an exact solution, and manufacturing one."""
