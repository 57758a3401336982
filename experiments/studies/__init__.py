"""`bench` and `sweep`: their jobs, the runner, and the folders that store them."""
