"""Kinks and jumps that a formula hides or repeats, which `branches` then writes in its one form.

It uses `symbols` alone.
"""
