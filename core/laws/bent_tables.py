"""A continuous law as a table that holds its density, in any window and far into both tails.

Between two knots the cumulative hazard is a parabola. At the share s of the way it has made the share
s + b s (1 - s) of its rise, where b is the piece's bend. Pieces are halved until that agrees with the law.

For the moments between any two times, the pieces are joined in pairs, those in pairs again, and so on. A
stretch is then a few such blocks, whose moments are added. Nothing is subtracted, so a stretch with a chance
of 1e-40 is as accurate as any other.
"""

import math
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import FAINTEST, Law

_FAINT = 1e-24  # a hazard below which a piece may be a hundred times less accurate
_FIRST_HAZARDS = np.concatenate(
    [
        [0.0],
        np.geomspace(FAINTEST, _FAINT, 100),
        np.geomspace(_FAINT, 0.5, 400)[1:],
        np.arange(0.75, 6 - math.log(FAINTEST), 0.25),
    ]
)
_REACH, _FAR_KNOTS = 1000, 300  # in means, to which the table goes for draws that are known to be late
_ACCURACY = 1e-5  # of a piece's rise, a quarter of the way along; its density is then within 0.01%
_MOST_ROUNDS, _MOST_KNOTS = 16, 30_000  # which only a law with steps in its density, or with noise, reaches
_MOST_BEND = 0.9  # at 1, the hazard would cease to rise
_ENDLESS = 1e200  # a hazard that stands for infinity
_SERIES = 0.3  # a decay below which its series is right to eight digits
_ROUNDED = 6.0  # the last of the hazard, which is noise where a survival is computed as one less a chance


def _hazards(law: Law, times: Floats) -> Floats:
    return np.minimum(-law.log_survival(times), _ENDLESS)


def _first_knots(law: Law) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore"):
        times = law.at_hazard(_FIRST_HAZARDS)
    times = np.union1d(times[np.isfinite(times)], law.corners)
    if math.isinf(law.upper):
        times = np.union1d(times, np.geomspace(times[-1], 2 * (times[-1] + _REACH * law.mean), _FAR_KNOTS))
    hazards = np.maximum.accumulate(_hazards(law, times))
    first = max(np.searchsorted(hazards, 0.0, side="right") - 1, 0)
    most = hazards[hazards < _ENDLESS][-1]
    if math.isinf(law.upper) and most < _FIRST_HAZARDS[-1] - _ROUNDED:
        most -= _ROUNDED
    last = np.searchsorted(hazards, most)
    return times[first : last + 1], hazards[first : last + 1]


def bent_table(law: Law) -> Floats:
    """Three rows: the knots, the cumulative hazard at each, and the bend of the piece that follows."""
    times, hazards = _first_knots(law)
    bends, pieces = np.zeros(len(times)), np.arange(len(times) - 1)
    for _ in range(_MOST_ROUNDS):
        low, rise = hazards[pieces], hazards[pieces + 1] - hazards[pieces]
        start, width = times[pieces], times[pieces + 1] - times[pieces]
        middles = start + width / 2
        quarter, half = (np.clip(_hazards(law, each) - low, 0, rise) for each in (start + width / 4, middles))
        bends[pieces] = np.clip(4 * half / np.where(rise > 0, rise, 1) - 2, -_MOST_BEND, _MOST_BEND)
        error = abs(quarter - rise * (4 + 3 * bends[pieces]) / 16)
        is_off = error > _ACCURACY * rise * np.where(low < _FAINT, 100, 1)
        is_off &= width > 1e-10 * start  # or else it is rounding
        if not is_off.any() or len(times) > _MOST_KNOTS:
            break
        halved = pieces[is_off]
        bends[halved] /= 2
        times = np.insert(times, halved + 1, middles[is_off])
        hazards = np.insert(hazards, halved + 1, (low + half)[is_off])
        bends = np.insert(bends, halved + 1, bends[halved])
        pieces = np.add.outer(halved + np.arange(len(halved)), [0, 1]).ravel()
    hazards = np.maximum.accumulate(hazards)
    last = np.searchsorted(hazards, hazards[-1])
    bends[last - 1] = 0.0  # since the last piece of an unbounded law goes on for ever
    return np.stack([times, hazards, bends])[:, : last + 1].copy()


def piece_moments(rise: float, bend: float) -> tuple[float, float, float]:
    """Of a piece of width 1 that has been reached: the chance to end in it, and its first two moments.

    The density falls over the piece as exp(-decay s), to first order in the bend.
    """
    within, decay = -math.expm1(-rise), rise + 2 * bend
    square = decay * decay
    mean, variance = 1 / 2 - decay * (1 / 12 - square / 720), 1 / 12 - square * (1 / 240 - square / 6048)
    if abs(decay) > _SERIES:
        beyond = math.exp(-decay) / -math.expm1(-decay)
        mean, variance = 1 / decay - beyond, 1 / square - beyond * (1 + beyond)
    return within, within * mean, within * (variance + mean * mean)


def moment_blocks(table: Floats) -> Floats:
    """A binary tree: block i joins blocks 2i and 2i + 1, and the pieces are the latter half.

    For a draw that reaches a block, its row has: the chance to end within it; the first two moments about
    its start, over those draws; the chance to pass it; and its width.
    """
    widths, rises = np.diff(table[0]), np.minimum(np.diff(table[1]), 1e50)
    count = 1 << len(widths).bit_length()
    blocks = np.zeros((2 * count, 5))
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):  # in blocks that no draw spans
        within, first, second = np.transpose(list(map(piece_moments, rises.tolist(), table[2].tolist())))
        blocks[count : count + len(widths)] = np.column_stack(
            [within, first * widths, second * widths**2, np.exp(-rises), widths]
        )
        while count > 1:
            early, late = blocks[count : 2 * count : 2].T, blocks[count + 1 : 2 * count : 2].T
            blocks[count // 2 : count] = np.column_stack(joined(early, late))
            count //= 2
    return blocks


def joined(early: Any, late: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Two blocks that follow each other, as one."""
    passing, width = early[3], early[4]
    return (
        early[0] + passing * late[0],
        early[1] + passing * (late[1] + width * late[0]),
        early[2] + passing * (late[2] + width * (2 * late[1] + width * late[0])),
        passing * late[3],
        width + late[4],
    )
