"""A model for each system.

Each file has `build(scenario, level)`, which gives a `Discretisation`. Level 0 is the scenario's own grid,
each further level halves the step, and level -1 doubles it. Where the scenario gives its `grid_step`, level 0
is the paper's scheme, and the others are the accurate one. A level out of reach is a `NoExactModelError`.

Where those levels keep the scenario's own points of decision, `build_free(scenario, level)` frees them too.
"""
