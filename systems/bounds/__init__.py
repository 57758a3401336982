"""The bounds at which a plant's states are cut off, and the widening of those that wearlab chose."""

from wearlab.systems.bounds import shipped as shipped
