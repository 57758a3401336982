"""Passes over the age grid. Age only rises between renewals, so one pass solves a whole cycle.

Rows are stock levels after a unit is added, from 1; `origin` is the stock from which each goes on to
produce. `continuing` is the chance of carrying on, by stock and age. The last age is left to the caller.
"""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import compiled

_FAST = {"reassoc", "contract"}
_PASSES = 10_000  # ample, since at least one unit in a hundred leaves its cell


@compiled(fastmath=_FAST)
def backward(kernel: Floats, origin: Ints, continuing: Floats, values: Floats) -> Floats:
    """Add to `values`, which run on past the last age, the values ahead. Returns these, by starting stock."""
    stocks, ages, span = len(origin), continuing.shape[1], kernel.shape[2]
    ahead = np.zeros((stocks, ages))
    used, later, base = kernel.sum(axis=2) > 0, np.empty(stocks), np.empty(stocks)
    for age in range(ages - 1, -1, -1):
        for start in range(stocks):
            total = 0.0
            for stock in range(start + 1):
                if used[start, stock]:
                    weights, row = kernel[start, stock, 1:], values[stock, age + 1 : age + span]
                    for k in range(span - 1):
                        total += weights[k] * row[k]
            later[start], base[start] = total, values[start, age]
        for _ in range(_PASSES):  # a short unit can end in the same cell
            for start in range(stocks):
                total = later[start]
                for stock in range(start + 1):
                    total += kernel[start, stock, 0] * values[stock, age]
                ahead[start, age] = total
            settled = True
            for stock in range(stocks if age < ages - 1 else 0):
                value = base[stock] + continuing[stock, age] * ahead[origin[stock], age]
                settled &= abs(value - values[stock, age]) <= 1e-15 * (abs(value) + abs(base[stock]))
                values[stock, age] = value
            if settled:
                break
    return ahead


@compiled(fastmath=_FAST)
def forward(kernel: Floats, origin: Ints, continuing: Floats, mass: Floats) -> None:
    """Add to `mass`, which runs on past the last age, all that it leads to."""
    stocks, ages, span = len(origin), continuing.shape[1], kernel.shape[2]
    used, fresh, leaving, moving = (
        kernel.sum(axis=2) > 0,
        np.empty(stocks),
        np.empty(stocks),
        np.empty(stocks),
    )
    for age in range(ages - 1):
        fresh[:], leaving[:] = mass[:, age], 0.0
        for _ in range(_PASSES):  # a short unit can end in the same cell
            moving[:] = 0.0
            for stock in range(stocks):
                moving[origin[stock]] += continuing[stock, age] * fresh[stock]
            leaving += moving
            if moving.sum() <= 1e-17 * leaving.sum():
                break
            fresh[:] = 0.0
            for start in range(stocks):
                for stock in range(start + 1):
                    fresh[stock] += moving[start] * kernel[start, stock, 0]
            for stock in range(stocks):
                mass[stock, age] += fresh[stock]
        for start in range(stocks):
            amount = leaving[start]
            for stock in range(start + 1):
                if amount > 1e-30 and used[start, stock]:
                    weights, row = kernel[start, stock, 1:], mass[stock, age + 1 : age + span]
                    for k in range(span - 1):
                        row[k] += amount * weights[k]
