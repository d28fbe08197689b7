"""Compiled code. Kernels take arrays, fill arrays, allocate nothing and hold no lock."""
