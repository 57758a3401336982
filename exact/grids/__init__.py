"""The problem of a plant whose whole state lies on a grid, which is refined until its costs settle."""
