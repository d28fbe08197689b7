"""Searches an open index: compiled kernels, the engines that drive them, and the daemon."""
