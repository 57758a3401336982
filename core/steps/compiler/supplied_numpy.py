"""NumPy's functions of a row, written again as in `supplied`. They find values, and `dtypes` types."""

import math
from typing import Any

import numpy as np

_LANES, _BLOCK = 8, 128  # of NumPy's pairwise sum


def _block_total(row: Any) -> Any:
    lanes, end = row[:_LANES].copy(), len(row) - len(row) % _LANES
    for place in range(_LANES, end):
        lanes[place % _LANES] += row[place]
    found = ((lanes[0] + lanes[1]) + (lanes[2] + lanes[3])) + ((lanes[4] + lanes[5]) + (lanes[6] + lanes[7]))
    for place in range(end, len(row)):
        found += row[place]
    return found


def _pairwise_total(row: Any) -> Any:
    """A span is halved until it is a block. An empty span stands for adding the last two sums."""
    spans, sums = [(0, len(row))], [0.0]
    while spans:
        start, length = spans.pop()
        if length > _BLOCK:
            half = length // 2 - length // 2 % _LANES
            spans += [(0, 0), (start + half, length - half), (start, half)]
        else:
            sums.append(_block_total(row[start : start + length]) if length else sums.pop() + sums.pop())
    return sums[-1]


def total(row: Any) -> Any:
    """In NumPy's order, on which the last digit depends."""
    if len(row) >= _LANES and isinstance(row[0], float):
        return _pairwise_total(row) if len(row) > _BLOCK else _block_total(row)
    found = 0
    for item in row:
        found += item
    return found


def mean(row: Any) -> Any:
    return total(row) / len(row)


def _checked(item: Any) -> Any:
    if math.isnan(item):
        raise ValueError
    return item


def place_of_least(row: Any) -> int:
    best, record = 0, row[0]
    for place in range(len(row)):
        if _checked(row[place]) < record:
            best, record = place, row[place]
    return best


def place_of_greatest(row: Any) -> int:
    best, record = 0, row[0]
    for place in range(len(row)):
        if _checked(row[place]) > record:
            best, record = place, row[place]
    return best


def least(row: Any) -> Any:
    return row[place_of_least(row)]


def greatest(row: Any) -> Any:
    return row[place_of_greatest(row)]


def count_nonzero(row: Any) -> int:
    return sum(1 for item in row if item)


def for_each_row(function: Any, rows: Any) -> list[Any]:
    if not rows.size:
        raise ValueError
    return [function(row) for row in rows]


def nonzero_places(row: Any) -> Any:
    return np.array([place for place in range(len(row)) if row[place]])


def running_totals(row: Any) -> Any:
    found, so_far = np.zeros(len(row)), 0
    for place in range(len(row)):
        so_far += row[place]
        found[place] = so_far
    return found


def running_products(row: Any) -> Any:
    found, so_far = np.zeros(len(row)), 1
    for place in range(len(row)):
        so_far *= row[place]
        found[place] = so_far
    return found


def differences(row: Any) -> Any:
    return row[1:] - row[:-1]


def rolled(row: Any, shift: int) -> Any:
    found, places = row.copy(), range(shift).stop
    for place in range(len(row)):
        found[(place + places) % len(row)] = row[place]
    return found


def joined(one: Any, other: Any) -> Any:
    found = np.zeros(len(one) + len(other))
    found[: len(one)] = one
    found[len(one) :] = other
    return found


def concatenated(rows: Any) -> Any:
    found = np.asarray(rows[0])[:0]
    for row in rows:
        found = np.concatenate((found, row))
    return found


def stacked(rows: Any) -> Any:
    """An array from rows of one length."""
    for row in rows:
        if len(row) != len(rows[0]):
            raise ValueError
    return concatenated(rows).reshape(len(rows), len(rows[0]))


def in_order(row: Any) -> Any:
    return np.array(sorted(row))


def stable_order(row: Any) -> Any:
    return np.array(sorted(range(len(row)), key=lambda place: row[place]))


def order(row: Any) -> Any:
    """How NumPy breaks ties by default depends on the processor."""
    places = sorted(range(len(row)), key=lambda place: row[place])
    for place in range(1, len(places)):
        if row[places[place - 1]] == row[places[place]]:
            raise ValueError
    return np.array(places)


def inner(one: Any, other: Any) -> Any:
    if len(one) != len(other):
        raise ValueError
    found = one[0] * other[0]
    for place in range(1, len(one)):
        found = found + one[place] * other[place]
    return found


def matrix_product(one: Any, other: Any) -> Any:
    if one.ndim == 1:
        return inner(one, other) if other.ndim == 1 else rows_times(other.T, one)
    return rows_times(one, other) if other.ndim == 1 else stacked([rows_times(other.T, row) for row in one])


def rows_times(rows: Any, vector: Any) -> Any:
    if not rows.size:
        raise ValueError
    return np.array([inner(row, vector) for row in rows])


def _check_rising(row: Any) -> None:
    for place in range(len(row)):
        if not row[max(place - 1, 0)] <= row[place]:
            raise ValueError


def places_before(row: Any, value: Any) -> int:
    _check_rising(row)
    return sum(1 for item in row if item < _checked(value))


def places_up_to(row: Any, value: Any) -> int:
    _check_rising(row)
    return sum(1 for item in row if item <= _checked(value))


def interpolated(x: Any, known: Any, values: Any) -> Any:
    if len(known) != len(values) or not len(known):
        raise ValueError
    place = places_up_to(known, x) - 1
    if place < 0 or place == len(known) - 1 or known[place] == x:
        return float(values[max(place, 0)])
    slope = (float(values[place + 1]) - float(values[place])) / (
        float(known[place + 1]) - float(known[place])
    )
    return _checked(slope * (float(x) - float(known[place])) + float(values[place]))


def nested_lists(rows: Any) -> list[Any]:
    return [row.tolist() for row in rows]


def variance(row: Any) -> Any:
    deviations = row - mean(row)
    return mean(deviations * deviations)


def deviation(row: Any) -> Any:
    return math.sqrt(variance(row))


def peak_to_peak(row: Any) -> Any:
    return greatest(row) - least(row)


def norm(row: Any) -> Any:
    return math.sqrt(inner(row * 1.0, row))


def distinct(row: Any) -> Any:
    items = sorted(row)
    return np.array([item for place, item in enumerate(items) if not place or item != items[place - 1]])


def counts(row: Any, least_length: int) -> Any:
    if not len(row) or least_length < 0 or least(row) < 0:
        raise ValueError
    found = np.zeros(max(int(greatest(row)) + 1, least_length))
    for item in row:
        found[int(item)] += 1
    return found


def each_repeated(row: Any, times: int) -> Any:
    if times < 0:
        raise ValueError
    return np.array([item for item in row for _ in range(times)])


def tiled(row: Any, times: int) -> Any:
    if times < 0:
        raise ValueError
    return np.array([item for _ in range(times) for item in row])


def without(row: Any, index: int) -> Any:
    place = range(len(row))[index]
    return joined(row[:place], row[place + 1 :])


def outer(one: Any, other: Any) -> Any:
    return one[:, None] * other


def are_equal(one: Any, other: Any) -> Any:
    return len(one) == len(other) and all(one == other)


def is_close(a: Any, b: Any) -> Any:
    """With the default tolerances."""
    if not (math.isfinite(a) and math.isfinite(b)):
        raise ValueError
    return abs(float(a) - float(b)) <= 1e-8 + 1e-5 * abs(float(b))
