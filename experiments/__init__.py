"""Benchmarks, sweeps, reproductions of the papers, fitting, and reports."""
