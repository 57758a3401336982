"""The forms of each system's heuristics, for `auto` to tune. Nothing here loads the exact model.

A heuristic with one control limit needs no family, since `auto` searches those limits on every system.
"""
