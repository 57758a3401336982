"""Learners from Stable-Baselines3."""
