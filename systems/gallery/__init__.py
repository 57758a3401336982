"""The systems that ship as models. Each file uses only wearlab's public names, so a user can copy it."""
