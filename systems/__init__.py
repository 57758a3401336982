"""The plants: a file for each system, their base classes, loading, and presets."""

from wearlab.systems import shipped as shipped
