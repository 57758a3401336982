"""A user's function, agent or PyTorch module as a policy, whose every answer is checked."""
