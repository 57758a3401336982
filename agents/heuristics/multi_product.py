"""Heuristics for multi-product: those of make-to-stock, each one age limit."""

from wearlab.agents.heuristics import make_to_stock

HEURISTICS = make_to_stock.HEURISTICS
