"""The belief about a model's hidden fields. The simulators and the exact model share it."""
