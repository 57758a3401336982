"""From spells or pairs of inspections to estimates. Nothing here knows of a file."""
