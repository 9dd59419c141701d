"""Regression on simulated paths, corrected and judged on fresh ones.

Every array has the paths on its last axis. Every record is plain data, which a worker can receive.
"""
