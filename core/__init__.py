"""What names no plant: laws, policies, errors, size limits, stored files and compiling."""
