"""Kernels as native code. numba is only their compiler, and runs in a process of its own."""
