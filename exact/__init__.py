"""Semi-Markov decision models of the systems, and their solvers."""
