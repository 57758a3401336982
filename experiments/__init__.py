"""Comparing policies: studies, their reports, the papers' tables, and the speed benchmark."""
