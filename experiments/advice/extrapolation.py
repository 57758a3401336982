"""Whether advice rests on ages that no unit on record has reached. There, the records cannot choose a law."""

import math
import re

import numpy as np

from wearlab.core.policies.rules import rounded
from wearlab.core.units import with_unit
from wearlab.experiments.advice.choice import Choice
from wearlab.experiments.advice.records import Records
from wearlab.fitting.lives import Fitted, drawn_spells
from wearlab.systems.scenario import Scenario, unit_label

_OUTLIVING = 0.5  # of the units; if more outlive the records, so does any policy without an age


def _limits(choice: Choice) -> list[object]:
    rule = choice.recommended.policy.rule
    if rule is None:
        return list(choice.best.form["limits"]) if choice.best else []
    written = re.search(r"limits[:=]((?:(?:[-+.\de]+|never)(?:,|$))+)", rule.text)
    return (
        [None if each == "never" else float(each) for each in written[1].strip(",").split(",")]
        if written
        else []
    )


def _advised_age(plant: Scenario, key: str, choice: Choice) -> float:
    """A usual one, where it depends on the state; infinite if the advice names none."""
    limits, field, per_limit = _limits(choice), plant.limit_form and plant.limit_form.field, 1.0
    if machine := re.fullmatch(r"machines\.(\d+)\.time_to_failure", key):
        limits = limits[int(machine[1]) :][:1]
    elif field == "count":
        per_limit = plant.time_laws()["production_time"].mean
    elif field != "age" or hasattr(plant, "repair_efficiency"):  # whose ages are not those of its law
        return math.inf
    ages = np.concatenate([[], *(np.ravel(np.array(each, dtype=float)) for each in limits)])
    return per_limit * float(np.median(ages[np.isfinite(ages)])) if np.isfinite(ages).any() else math.inf


def beyond_the_records(plant: Scenario, records: list[Records], choice: Choice) -> list[str]:
    found, unit = [], unit_label(plant, "time_unit")
    is_minimal = getattr(plant, "minimal_repair", False) is True

    def age(value: float) -> str:
        return with_unit(rounded(value), unit) if unit else rounded(value)

    for each in records:
        if not isinstance(each.fitted, Fitted):
            continue
        oldest = float(drawn_spells(each.fitted).time.max())
        advised = _advised_age(plant, each.key, choice) if each.key.endswith("time_to_failure") else math.inf
        outliving = float(each.fitted.fits[0].distribution().survival(oldest))
        if oldest < advised < math.inf:
            reason = (
                f"The advised age of {age(advised)} lies beyond the oldest unit on record, at {age(oldest)}."
            )
        elif advised == math.inf and is_minimal and each.key == "time_to_failure":
            reason = f"A unit that is never replaced gets beyond the oldest on record, at {age(oldest)}."
        elif advised == math.inf and outliving > _OUTLIVING:
            reason = (
                f"By the fit, {outliving:.0%} of the units outlast the oldest on record, at {age(oldest)}."
            )
        else:
            continue
        found.append(
            f"{reason} The figures rest on a curve that is extended past the records, so no confidence is "
            "claimed."
        )
    return found
