"""The compiled passes over a clock: `sweeps` from node to node, and `within_node` at one."""
