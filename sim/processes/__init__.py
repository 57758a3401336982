"""A SimPy process for each system: the reference simulators. Each file has a class `Plant`."""
