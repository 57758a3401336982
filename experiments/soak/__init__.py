"""The soak: seeded, realistic plants of every system, through `solve`, `evaluate` and the simulators.

    python -m wearlab.experiments.soak [SYSTEM...] [--plants 100] [--first 0] [--decisions 10000000]

Each system's file has `draw(draws, seed)`. It gives a `Case`: a plant's keys in the units that a real one
would use, a `grid_step` that a user might choose, and a poor policy.
"""
