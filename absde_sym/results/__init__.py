"""Solutions and the ways to show and keep them."""
