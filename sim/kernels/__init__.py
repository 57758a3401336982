"""A Numba kernel for each system: the same dynamics as its SimPy process, one decision per call."""
