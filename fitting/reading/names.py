"""What a column's title says of its role."""

import re

from wearlab.core.units import unit_named
from wearlab.fitting.reading.cells import Cell

_UNITS = (
    "h hr hrs hours d days weeks months years min minutes s sec seconds cycles kcycles kilocycles km miles "
    "kilometers kilometres"
)
_SCALES = {"k", "kilo", "thousand", "thousands", "hundred", "hundreds", "million", "millions", "per", "log"}
# A role is taken unasked from a title that is one of these, or is so without its unit.
_TITLES = {
    "time": "time times t age hours days cycles life lifetime duration ttf time_to_failure failure_time "
    "failure_times age_at_failure cumulative_time operating_hours running_hours exit exit_age",
    "failed": "event failed failure is_failed is_failure has_failed",
    "censored": "censored is_censored right_censored suspended suspension",
    "entry": "entry entry_age entry_time age_at_entry truncation left_truncation "
    "truncation_time truncation_age",
    "count": "count counts quantity qty frequency freq number_in_state number_of_units",
    "lower": "l lb lower left low from last_inspected last_inspection last_good last_ok last_seen_working",
    "upper": "u r ub upper right high to",
    "period": "month week day period year quarter",
    "periods": "months weeks days periods years quarters",
    "life": "age life lifetime ttf time_to_failure age_at_failure operating_hours running_hours",
}
# A title with one of these words may have the role.
_WORDS = {
    "time": "time times age life lifetime duration ttf tbf runtime uptime downtime mileage distance odometer "
    "period hrs hours day days week weeks month months years minutes seconds cycles kcycles kilocycles km "
    "miles kilometers kilometres",
    "flag": "status state flag censor censored censoring cens type outcome observed delta indicator event "
    "failed reason result mode cause action",
    "mode": "mode modes cause mechanism",
    "censoring": "censor censored censoring cens status",
    "entry": "start begin install installed entry entered truncated truncation",
    "count": "n number num count counts qty quantity units items weight weights failures "
    "events frequency freq",
    "lower": "lower",
    "upper": "upper",
    "machine": "machine unit asset system serial id engine equipment device vehicle pump motor "
    "truck turbine tag "
    "item aircraft car name specimen equnr tplnr functional",
    "date": "date datetime timestamp",
    "start": "start started begin from install installed installation commissioned fitted in "
    "on new opened down",
    "end": "end ended finish finished to until removed removal retired out off failed failure "
    "closed stop stopped up",
    "stop": "down downtime repair outage stoppage maintenance work opened closed restored",
    "condition": "condition state grade rating level wear health class",
    "renewed": "renewed renewal replaced replacement maintained maintenance overhauled "
    "overhaul repaired action",
    "meter": "meter metre hourmeter hobbs smu smr odo reading readings counter",
    "outcome": "cost price failed failure fail event outcome result reason action severity downtime",
    "odometer": "odometer mileage",
    "demand": "demand demands demanded sales sold issued issues consumption consumed shipped withdrawals",
    "working": "ok working running alive survived operating active",
    "truncation": "trunc truncation truncated",
    "right": "right upper",
    "cause": "cause causes mechanism reason",
    # A time with such a title may as well describe the machine, or say when a row was written.
    "weak": "age year years yrs period",
    "time of day": "start started starts begin began beginning end ended ends finish finished clock opened "
    "closed reported restored resumed restart restarted stopped",
    "duration": "duration downtime uptime runtime elapsed length lasted ttr ttf tbf mttr spent taken total",
    "component": "comp component components part parts subsystem assembly subassembly module position item "
    "element lru section cylinder axle",
    # What varies along a machine's log, and yet names no part of it.
    "bystander": "operator technician mechanic fitter engineer crew team shift by user priority severity "
    "cost price comment comments note notes remark remarks weekday month year order ticket",
    "measurement": "crack wear thickness depth length mm um microns vibration resistance measurement "
    "measured value level percent pct increase decrease drift degradation corrosion condition grade rating "
    "health height diameter capacity sensor",
    # What describes a unit, and is none of the above.
    "covariate": "site location plant line area region model make manufacturer supplier vendor "
    "group batch lot "
    "operator technician shift temperature temp degrees voltage volts kv load stress pressure speed size "
    "cost price comp component part material design colour color severity priority row index",
}


def key(title: Cell) -> str:
    """In lower case, with its words joined by underscores."""
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(title)).lower()).strip("_")


def bare(title: Cell) -> str:
    """Without a unit, as in "Time (h)". A bracket that has digits may change the meaning, and stays."""
    unit = "|".join(_UNITS.split())
    return re.sub(rf"_(in_)?({unit})$", "", key(re.sub(r"[(\[][^\d)\]]*[)\]]", "", str(title))))


def is_called(title: Cell, role: str) -> bool:
    return bare(title) in _TITLES[role].split()


def hints_at(title: Cell, *roles: str) -> bool:
    words = {
        *key(title).split("_"),
        *re.findall(r"^(\w{4,}?)(?:id|no|nr|num)$", key(title)),
    }  # as in MACHINEID
    words |= set(re.findall(r"^(?:age|time)?(entry)(?:age|time)?$", key(title)))
    return any(not words.isdisjoint(_WORDS[role].split()) for role in roles)


def stem(title: Cell) -> set[str]:
    """The words that a date shares with its time of day, as in "Failure date" and "Failure time"."""
    return set(key(title).split("_")) - {"date", "day", "time", "of", "hour"}


def unit_in(title: Cell) -> str | None:
    """As in "Days in service" or "Time (h)"; but not in "Time (1000 h)" or "Min life"."""
    *firsts, last = words = key(title).split("_")
    named = {
        unit for word in (*(each for each in firsts if len(each) > 3), last) if (unit := unit_named(word))
    }
    is_scaled = re.search(r"\d", str(title)) or _SCALES.intersection(words)
    return named.pop() if len(named) == 1 and not is_scaled and len(key(title)) > 1 else None


def is_known(title: Cell) -> bool:
    return any(is_called(title, role) for role in _TITLES) or key(title) in " ".join(_WORDS.values()).split()


def is_unit(cell: Cell) -> bool:
    return (
        bool(re.fullmatch(r"[(\[][^\d]*[)\]]|[-%#]", str(cell)))
        or key(cell).removeprefix("in_") in _UNITS.split()
    )
