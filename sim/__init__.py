"""SimPy processes, compiled kernels, and the statistics of their output."""

from wearlab.sim import shipped as shipped
