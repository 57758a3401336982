"""The user's own Python files: which they are, loading one, its imports, and what a job read of them."""
