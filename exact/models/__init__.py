"""A model for each system. Each file has `build(scenario)`."""
