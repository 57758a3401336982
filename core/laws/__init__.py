"""The laws of durations: the distributions, their integrals, and how a scenario writes them."""
