"""SimPy processes, compiled kernels, and the statistics of their output."""
