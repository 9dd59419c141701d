"""Expected shortfall of losses that are known at uniform quadrature nodes. It uses the rest of `numerics`."""
