"""Heuristics, tabular learners, and learners from Stable-Baselines3."""
