"""Solving: a mesh in time, the product's values on it, and the linear equations forwards and backwards."""
