"""Compiling a model's step with Numba."""
