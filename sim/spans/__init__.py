"""Totals over a span of time, run by run: how good or bad a year can be."""
