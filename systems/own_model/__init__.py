"""A user's own plant: one class, whose step serves the exact model and both simulators."""
