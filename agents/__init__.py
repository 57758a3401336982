"""Heuristics, tabular learners, and learners from Stable-Baselines3."""

from wearlab.agents import shipped as shipped
