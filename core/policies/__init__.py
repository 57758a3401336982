"""Policies: what they observe, control limits, adapters for users' own, and their files."""
