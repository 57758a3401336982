"""Running the step of a user's model: in plain Python, as machine code, and to list its outcomes."""
