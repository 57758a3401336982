"""From records to the scenario's laws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from wearlab.core.errors import WearlabError, suggest
from wearlab.fitting import fit
from wearlab.fitting.likelihoods.laws import FAMILIES, Fit, fit_law
from wearlab.fitting.lives import Fitted, drawn_spells
from wearlab.systems.loading import spelt_key
from wearlab.systems.scenario import Scenario

_CLEARLY_BETTER = 4.0  # in AIC (Burnham and Anderson 2002)
_FEW_FAILURES = 10  # with fewer, the interval's coverage has not been measured
_FAR_OFF = 10  # times the scenario's own mean, which suggests another unit of time


@dataclass(frozen=True)
class Records:
    """`fitted` has only the scenario's family."""

    key: str
    fitted: Fitted
    warnings: list[str]

    @property
    def fit(self) -> Fit:
        return self.fitted.fits[0]


def _family(plant: Scenario, key: str) -> str:
    laws = plant.time_laws()
    if key not in laws:
        raise WearlabError(
            f"'{key}' is no law of a time in this scenario. {suggest(key, laws) if laws else ''}"
        )
    written = laws[key].written
    dist = written.get("dist") if isinstance(written, dict) else None
    if dist not in FAMILIES:
        raise WearlabError(
            f"{key} is fitted in the family that the scenario has there, which must be one of "
            f"{', '.join(FAMILIES)}. Give it one: --set '{key}={{dist=\"weibull\",shape=2,mean=1}}'."
        )
    return str(dist)


def _read(key: str, given: Any) -> Fitted:
    try:
        fitted = given if isinstance(given, Fitted) else fit(given)
    except WearlabError as error:
        has_option = " --" in str(error)
        mend = " advise has no such options: in Python, give it the result of wearlab.fit as the records."
        raise WearlabError(f"The records of {key}: {error}{mend * has_option}") from None
    if fitted.groups or "repair_efficiency" in fitted.fits[0].parameters:
        raise WearlabError(
            f"The records of {key} must be lives of one kind. Fit them without by and repairable."
        )
    return fitted


def _own_fit(key: str, dist: str, fitted: Fitted) -> Fit:
    try:
        if dist in fitted.skipped:
            raise WearlabError(fitted.skipped[dist])
        own = next((each for each in fitted.fits if each.dist == dist), None)
        return replace(own or fit_law(dist, drawn_spells(fitted)), key=key)
    except WearlabError as error:
        raise WearlabError(f"The records of {key} fit no {dist} law: {error}.") from None


def _warnings(plant: Scenario, own: Fit, fitted: Fitted) -> list[str]:
    key, best, found = own.key, fitted.fits[0], [f"The records of {own.key}: {note}" for note in fitted.notes]
    if own.aic - best.aic > _CLEARLY_BETTER:
        found.append(
            f"A {best.dist} law fits the records of {key} clearly better than the scenario's {own.dist}, and "
            f"the interval does not allow for that. Give {key} that family, and compare."
        )
    if fitted.failures < _FEW_FAILURES:
        found.append(f"With only {fitted.failures} failures in the records of {key}, the interval is rough.")
    if fitted.unit:
        found.append(
            f"The records of {key} are read in {fitted.unit}. The scenario's other times must be too."
        )
    elif not 1 / _FAR_OFF < (ratio := own.distribution().mean / plant.time_laws()[key].mean) < _FAR_OFF:
        found.append(f"The records give {key} {ratio:.3g} times the scenario's own mean. Check their unit.")
    return found


def read_records(plant: Scenario, records: Mapping[str, Any]) -> list[Records]:
    if not isinstance(records, Mapping):
        raise WearlabError('Give the records by key, as in {"time_to_failure": "lives.csv"}.')
    by_key = {spelt_key(plant, key): given for key, given in records.items()}
    found = []
    for key, given in by_key.items():
        dist, fitted = _family(plant, key), _read(key, given)
        own = _own_fit(key, dist, fitted)
        found.append(Records(key, replace(fitted, fits=[own]), _warnings(plant, own, fitted)))
    return found
