"""What a policy sees and may do: fields, the grids of their values, and sets of actions."""
