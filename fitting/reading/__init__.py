"""From a file or a data frame to spells, or to pairs of inspections. What could mean two things is asked."""
