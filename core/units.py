"""The units of lives, and the labels that a scenario may give its time and its money."""

DAY = 86_400.0
SECONDS = {  # in each unit; a month is a twelfth of a year
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}
LABELS = ("time_unit", "currency")  # keys of every scenario, which change no figure
_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "wk wks week",
    "months": "month",
    "years": "yr yrs year",
    "shifts": "shift",
    "cycles": "cycle",
    "kilocycles": "kcycles",
    "km": "kilometers kilometres",
    "miles": "mile",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_MOST_LETTERS = 40


def unit_named(word: str) -> str | None:
    """In its usual spelling."""
    return _UNITS.get(word.strip().lower())


def are_one_unit(first: str, second: str) -> bool:
    one, other = ((unit_named(each) or each.lower()).removesuffix("s") for each in (first, second))
    return one == other


def read_label(value: object) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str) or not 0 < len(label := " ".join(value.split())) <= _MOST_LETTERS:
        raise ValueError(f'must be a short text in quotes, such as "days" or "EUR", not {str(value)[:40]!r}')
    return label


def of_one(unit: str) -> str:
    """As in "per day". A label that is no known unit stays as it was written."""
    return unit.removesuffix("s") if unit_named(unit) and len(unit) > 1 else unit


def with_unit(amount: str, unit: str) -> str:
    """As in "172 days", whether the label is "day" or "days"."""
    is_word = unit_named(unit) == f"{of_one(unit).lower()}s"
    return f"{amount} {of_one(unit) + 's' * (amount != '1') if is_word else unit}"
