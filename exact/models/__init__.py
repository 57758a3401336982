"""A model for each system. Its `build` is entered in `exact/shipped.py`."""
