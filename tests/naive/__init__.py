"""Slow, plain twins of the kernels. They import nothing of the product."""
