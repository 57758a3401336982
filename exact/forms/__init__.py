"""A solved policy in its paper's terms."""
