"""The papers' results, with a file for each system.

The published figures are in `published/`, as printed. Computed ones are never stored in the package.
"""
