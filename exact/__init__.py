"""Semi-Markov decision models of the systems, and their solvers."""

from wearlab.exact import shipped as shipped
