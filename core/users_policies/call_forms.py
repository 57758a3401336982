"""Whether a user's policy may be asked a batch of observations at once.

Its user runs it on one observation at a time, so those answers are the policy. A batch is only a quicker way
to them, and serves only if it gives the same. It does not where the policy normalises over the batch, or
takes a softmax along the wrong axis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import PolicyError
from wearlab.core.users_policies.inner_state import Snapshot, inner_objects


class Form(Enum):
    BATCH = "in batches"
    BATCH_OF_ONE = "each as a batch of one row"
    SINGLE = "each as a flat array"


Ask = Callable[[Form, Ints], Floats]  # the answers to these of the trial's observations; it raises if unfit
_REPLAYS = (Form.SINGLE, Form.SINGLE, Form.BATCH_OF_ONE)
_ROUNDING = 1e-4  # of the largest score in a row: a few layers' worth in single precision
_FLIPPED_SHARE = 0.01  # of the actions; rounding flips only those whose scores all but tie
_TRIED_ROWS = 24  # among other neighbours. A draw that differs three times in ten is then hardly missed
_CONFIRMATIONS = 4  # of a difference, which a generator that cannot be rewound gives only by chance


@dataclass(frozen=True)
class Verdict:
    form: Form | None  # None if the policy failed in every form, perhaps at observations that never occur
    doubt: str = ""  # why another form would have given another policy


def _differing(answers: Floats, others: Floats) -> Array:
    """By row."""
    if answers.shape != others.shape:
        return np.ones(len(answers), dtype=bool)
    first, second = (np.reshape(each, (len(answers), -1)) for each in (answers, others))
    size = np.where(np.isfinite(first), abs(first), 0).max(axis=1, keepdims=True)
    return np.asarray(~np.isclose(first, second, 0, _ROUNDING * size, equal_nan=True).all(axis=1))


class CallFormProbe:
    """Asks a policy `count` observations in each form, always from the same memory and random numbers."""

    def __init__(self, ask: Ask, count: int, policy: Any) -> None:
        self._ask, self._rows, self._held = ask, np.arange(count), inner_objects(policy)

    def _answers(self, form: Form, rows: Ints) -> Floats | None:
        try:
            with np.errstate(all="ignore"):
                return self._ask(form, rows)
        except Exception:
            return None

    def _replayed(self, form: Form, rows: Ints, chance: bool = True) -> Floats | None:
        """Rewinding the global generators could upset other threads, so a first look does without."""
        start = Snapshot(self._held, chance)
        try:
            return self._answers(form, rows)
        finally:
            start.restore()

    def _is_fixed(self, form: Form, answers: Floats) -> bool:
        """Whether they come again, on other random numbers and after another history."""
        step = 1 if form is Form.BATCH else -1  # a row's rounding may depend on its place in a batch
        self._answers(form, self._rows[::-1])
        again = self._answers(form, self._rows[::step])
        return again is not None and not _differing(answers, again[::step]).any()

    def _is_swayed(self, row: int, place: int) -> bool:
        """Whether this row, at one place of a batch, gets another answer among others than among its like."""
        mixed, alike = self._rows.copy(), np.full_like(self._rows, row)
        mixed[place] = row

        def at_place(rows: Ints) -> Floats:
            answers = self._replayed(Form.BATCH, rows)
            return np.full(1, np.nan) if answers is None else answers[place : place + 1]

        first, second = at_place(mixed), at_place(alike)
        return bool(_differing(first, second).any()) and not any(
            _differing(first, at_place(mixed)).any() or _differing(second, at_place(alike)).any()
            for _ in range(_CONFIRMATIONS)
        )

    def _depends_on_batch(self, batch: Floats, alone: Floats | None, form: Form, rounds: bool) -> bool:
        suspects = self._rows if alone is None else self._rows[_differing(batch, alone)]
        if not len(suspects):
            return False
        is_fixed = self._is_fixed(Form.BATCH, batch)
        is_rounding = rounds and len(suspects) <= _FLIPPED_SHARE * len(self._rows)
        if is_fixed and alone is not None and not is_rounding and self._is_fixed(form, alone):
            return True
        for row in suspects[:: len(suspects) // _TRIED_ROWS + 1].tolist():
            # Only the first place is sure to get the same random numbers, whatever the other rows take.
            if self._is_swayed(row, place=row if is_fixed else 0):
                return True
            self._answers(Form.BATCH, self._rows)  # on to new random numbers
        return False

    def _one_at_a_time(self, single: Floats | None, of_one: Floats | None) -> Verdict:
        """The wrong form of the two tends to give only zeros, as an argmax of one number does."""
        if single is None:
            return Verdict(None if of_one is None else Form.BATCH_OF_ONE)
        if of_one is None:
            return Verdict(Form.SINGLE)
        if not _differing(single, of_one).any():
            return Verdict(Form.BATCH_OF_ONE)
        first, again, other = (self._replayed(form, self._rows) for form in _REPLAYS)
        if first is None or again is None or other is None:
            return Verdict(Form.BATCH_OF_ONE)
        if _differing(first, again).any() or not _differing(first, other).any():  # it differed by chance
            return Verdict(Form.BATCH_OF_ONE)
        is_lost = not single.any() and len(np.unique(of_one)) > 1
        return Verdict(Form.BATCH_OF_ONE if is_lost else Form.SINGLE, "depends on the shape of its input")

    def verdict(self, subject: str, of_fields: bool = False) -> Verdict:
        """A function `of_fields` is taken to compute exactly, and to mean single values if it takes them."""
        rounds = not of_fields
        batch, single = (self._replayed(form, self._rows, chance=False) for form in (Form.BATCH, Form.SINGLE))
        if batch is not None and single is not None and single.shape != batch.shape and not of_fields:
            single = None
        if batch is not None and single is not None:
            if not self._depends_on_batch(batch, single, Form.SINGLE, rounds):
                return Verdict(Form.BATCH)
            return Verdict(Form.SINGLE, "depends on the rest of its batch")
        if of_fields and single is not None:
            return Verdict(Form.SINGLE)
        of_one = self._replayed(Form.BATCH_OF_ONE, self._rows, chance=False)
        if batch is None:
            return self._one_at_a_time(single, of_one)
        if not self._depends_on_batch(batch, of_one, Form.BATCH_OF_ONE, rounds):
            return Verdict(Form.BATCH)
        if of_one is None:
            raise PolicyError(
                f"{subject}'s answer to an observation depends on the rest of its batch, and it fails on one "
                "observation alone. Put its network in evaluation mode, and have it normalise by fixed "
                "statistics, not by the batch's."
            )
        return Verdict(Form.BATCH_OF_ONE, "depends on the rest of its batch")


def notes_on(subject: str, verdict: Verdict) -> tuple[str, ...]:
    if not (verdict.doubt and verdict.form):
        return ()
    return (
        f"{subject}'s answer {verdict.doubt}. It was given one observation at a time, {verdict.form.value}. "
        "If that is not how you run it, give a function of obs that calls it as you do.",
    )
