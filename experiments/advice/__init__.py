"""From an optimum to a decision: which rule to follow, what it saves, and how sure that is."""
