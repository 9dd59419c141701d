"""Hu and Jiang's explicit θ-scheme.

It uses `analysis` and what lies below it, and no other scheme.
"""
