"""Scenarios, distributions, observations, policies and presets."""
