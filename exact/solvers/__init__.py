"""The solvers, each written once over the general model."""
