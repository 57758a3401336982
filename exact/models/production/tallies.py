"""The tallies that share a machine's time between them."""

TIMES = ("production_time", "repair_time", "maintenance_time", "idle_time")
