"""A model with hidden fields, solved over beliefs. The visible fields stay apart (Ong and others 2010)."""
