"""The soak: seeded, realistic plants of every system, through `solve`, `evaluate` and the simulators.

./run soak [SYSTEM...] [--plants 100] [--first 0] [--decisions 10000000]
"""
