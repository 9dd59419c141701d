"""Quantiles and expected shortfalls of losses known at uniform nodes. It uses the rest of `numerics`."""
