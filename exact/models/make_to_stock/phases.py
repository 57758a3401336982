"""The phases of a demand process: a few of the times since the last demand, which stand for all the others.

Arrays are by elapsed ticks of a lattice. `survival` is the chance that no demand has come by then, and
`residual` the mean number of ticks to the next.
"""

import numpy as np
from scipy import linalg

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.distributions import TIE

_RARE_PHASE = 1e-5  # the share of time beyond the last phase
_HEAVY_ATOM = 0.1  # a chance of ending, at which both sides of the atom get a phase
_PHASES_PER_ATOM = 6  # so that such atoms take at most a third of the phases
_USUAL_WAIT = 0.01  # the share of waits for a demand that are too long to be fitted
_HORIZONS_PER_PHASE = 4  # at which the law of the wait is fitted
_RIDGE = 0.2  # of the usual misfit: it keeps corrections to the shares of order one
_MOST_CORRECTION = 1.0  # in all, to the shares of one elapsed time


def phase_points(survival: Floats, residual: Floats, count: int) -> Ints:
    """Elapsed ticks, closer together where more time is spent, and where demands come."""
    usual = int((np.cumsum(survival[::-1]) > _RARE_PHASE * survival.sum()).sum())
    if usual <= count:
        return np.arange(usual)
    survival, residual = survival[:usual], residual[:usual]
    heavy = np.flatnonzero(survival[1:] < (1 - _HEAVY_ATOM) * survival[:-1])
    heavy = heavy[np.argsort(np.diff(survival)[heavy], kind="stable")][: count // _PHASES_PER_ATOM]
    heavy = heavy[survival[heavy] > _HEAVY_ATOM]
    needed = np.unique([0, usual - 1, residual.argmin(), residual.argmax(), *heavy, *(heavy + 1)])
    time_spent = np.cumsum(np.sqrt(survival))
    progress = 2 * time_spent / time_spent[-1] + (1 - survival) * (not len(heavy))
    targets = np.linspace(progress[0], progress[-1], max(count - len(needed), 1) + 2)[1:-1]
    return np.union1d(needed, np.searchsorted(progress, targets)).astype(int)


def phase_shares(points: Ints, residual: Floats) -> Floats:
    """By elapsed ticks and phase: chances, mostly of the two nearest phases, with the same mean wait."""
    elapsed = np.arange(len(residual))
    below = np.clip(np.searchsorted(points, elapsed, side="right") - 1, 0, len(points) - 2)
    at_points = residual[points]
    rise = np.diff(at_points)[below]
    by_time = (elapsed - points[below]) / np.diff(points)[below]
    upper = np.divide(residual - at_points[below], rise, out=by_time, where=abs(rise) > TIE * residual)
    upper = np.clip(upper, 0, 1)
    shares = np.zeros((len(residual), len(points)))
    shares[elapsed, below], shares[elapsed, below + 1] = 1 - upper, upper
    # Where the two neighbours cannot give the mean, a little goes to the phase with the most or the least.
    short = residual - shares @ at_points
    extreme = np.where(short > 0, at_points.argmax(), at_points.argmin())
    room = at_points[extreme] - shares @ at_points
    moved = np.clip(np.divide(short, room, out=np.zeros_like(short), where=abs(room) > TIE * residual), 0, 1)
    shares *= 1 - moved[:, None]
    shares[elapsed, extreme] += moved
    return shares


def fitted_shares(shares: Floats, points: Ints, survival: Floats) -> Floats:
    """The shares, corrected by least squares to give the whole law of the wait, and not only its mean.

    Sharing by chance adds variance to the demand, which these take back. Some are therefore negative.
    """
    later = np.append(np.cumsum(survival[::-1])[::-1], 0.0)
    longest = int((later > _USUAL_WAIT * later[0]).sum())
    horizons = np.unique(np.linspace(0, longest, _HORIZONS_PER_PHASE * len(points)).astype(int))
    ends = np.minimum(np.arange(len(survival))[:, None] + horizons, len(survival))
    beyond = later[ends] / survival[:, None]  # by how much the wait exceeds each horizon, on average
    misfit = beyond - shares @ beyond[points]
    usual_misfit = np.sqrt(np.average((misfit**2).sum(axis=1), weights=survival))
    free = linalg.null_space(
        np.stack([np.ones(len(points)), beyond[points, 0] / later[0]])
    )  # keep sum and mean
    if not free.size or usual_misfit < TIE * later[0]:
        return shares
    left, sizes, right = np.linalg.svd(free.T @ beyond[points], full_matrices=False)
    damped = sizes / (sizes**2 + (_RIDGE * usual_misfit) ** 2)
    corrections = (misfit @ right.T * damped) @ (free @ left).T
    excess = np.maximum(abs(corrections).sum(axis=1, keepdims=True) / _MOST_CORRECTION, 1)
    return np.asarray(shares + corrections / excess)
