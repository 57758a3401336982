"""How large a fit may be. The limits on a file are in `core/size_limits.py`."""

GROUPS = 100  # of --by; each takes about a second
CONDITIONS = 60  # of --wear; more are measurements, and too many to estimate a chance between each two
PERIODS = 100_000  # between two inspections
_GAP_LENGTHS, _GAP_ENTRIES = 1000, 200_000  # each length has a matrix, in each of some thousand steps


def gap_lengths(conditions: int) -> int:
    """The most different numbers of periods between inspections."""
    return min(_GAP_LENGTHS, _GAP_ENTRIES // conditions**2)
