"""Comparing policies: studies, their reports, the papers' tables, and the speed benchmark."""

from wearlab.experiments import shipped as shipped
