"""Advice in plain sentences and small tables, for the terminal and the page alike."""

import math
from typing import Any

from wearlab.experiments.advice import choice
from wearlab.experiments.advice.choice import NEAR, Scored
from wearlab.experiments.advice.result import Grounds
from wearlab.experiments.advice.uncertainty import CURRENT, RECOMMENDED
from wearlab.experiments.reports.tables import Table, interval, percent
from wearlab.sim.spans.totals import percentiles

_DIGITS = 4
_VISIBLE_GAP = 5e-5  # a smaller one is printed as 0.00%
WHOSE = {RECOMMENDED: "recommended", CURRENT: "today"}


def amount(value: float) -> str:
    """To some digits, with no exponent unless it is tiny."""
    if not math.isfinite(value):
        return "without bound"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{_DIGITS}g}"
    places = max(_DIGITS - 1 - math.floor(math.log10(abs(value))), 0)
    written = f"{value:,.{places}f}"
    return written.rstrip("0").rstrip(".") if places else written


def unit(grounds: Grounds) -> str:
    return "in all, discounted to today" if grounds.plant.discount_per_time else "per unit of time"


def _period(grounds: Grounds) -> str:
    is_plain = grounds.plant.discount_per_time or grounds.horizon == 1
    return unit(grounds) if is_plain else f"over {amount(grounds.horizon)} units of time"


def headline(grounds: Grounds) -> str:
    if rule := grounds.choice.recommended.policy.rule:
        return rule.sentence
    return f"Follow the best policy, which is saved in {grounds.file}. It gives the action for each state."


def _why_no_rule(grounds: Grounds) -> str:
    rules = grounds.choice.rules
    best = next((each for each in rules if each.meets and each.cost < math.inf), None)
    if best is None or best.policy.rule is None:
        return "No simple rule that was tried will do." if rules else "This plant names no simple rules."
    lost = choice.saving(best.cost, grounds.choice.recommended.cost, grounds.saving_span)
    share = f"{percent(best.gap)}, or " if math.isfinite(best.gap or 0) else ""  # the optimum may be free
    return (
        f"No simple rule comes within {NEAR:.0%} of it. The best one would give up {share}"
        f"{amount(lost)} {_period(grounds)}. That rule is {best.policy.rule.text}. "
        f"{best.policy.rule.sentence}"
    )


def recommendation(grounds: Grounds) -> list[str]:
    """What follows the headline."""
    found, best, requirement = grounds.choice.recommended, grounds.choice.best, grounds.requirement
    costs = f"It costs {'' if best else 'about '}{amount(found.cost)} {unit(grounds)}"
    least = "the least that is possible" if best and best.certified else "the least that a search found"
    if not (rule := found.policy.rule):
        sentences = [f"{costs}, {least}.", _why_no_rule(grounds)]
    elif best:
        above = f"{percent(found.gap)} above " * ((found.gap or 0) >= _VISIBLE_GAP)
        sentences = [f"{costs}, which is {above}{least}."]
    else:
        sentences = [
            f"{costs}. It is the simplest rule within {NEAR:.0%} of the best one that was simulated."
        ]
    if requirement:
        value = found.figures.metrics[requirement.metric]
        sentences.append(f"Only policies with {requirement} were considered. This one has {value:.6g}.")
    return sentences + ([f"As a policy string: {rule.text}"] if rule else [])


def money(grounds: Grounds) -> list[str]:
    current, found = grounds.current, grounds.choice.recommended
    if current is None:
        return ["To see the saving, name the policy that you follow today, with --current."]
    told = f" {current.policy.rule.sentence}" if current.policy.rule else ""
    today = f"Today's policy is taken to be '{current.name}'.{told} That"
    if current.cost == math.inf:
        return [f"{today} has a cost without bound: it grows for ever. So the saving has no bound either."]
    saved = choice.saving(current.cost, found.cost, grounds.saving_span)
    sentences = [f"{today} costs {amount(current.cost)} {unit(grounds)}."]
    if saved > 0:
        share = f", or {1 - found.cost / current.cost:.1%}" if found.cost >= 0 else ""
        sentences.append(f"The change saves {amount(saved)} {_period(grounds)}{share}.")
    elif not current.meets:
        sentences.append(
            f"It misses the requirement, and meeting that adds {amount(-saved)} {_period(grounds)}."
        )
    else:
        sentences.append("A change would save nothing, so you may keep it.")
    if saved > 0 and not current.meets:
        sentences.append("Today's policy also misses the requirement.")
    if ends := grounds.spread.saving:
        doubt = "the records" if grounds.records else "the noise of the simulation"
        sentences.append(f"Given {doubt}, the saving lies {_between(ends)}, with 95% confidence.")
        sentences += ["So it is not certain that the change pays."] * (ends[0] < 0 < saved)
    return sentences


def _between(ends: list[float]) -> str:
    low, high = ends
    return f"above {amount(low)}" if low < high == math.inf else f"between {amount(low)} and {amount(high)}"


def spans_explained(grounds: Grounds) -> str:
    length = f"{amount(grounds.horizon)} {'unit' if grounds.horizon == 1 else 'units'} of time"
    what = (
        f"The discounted cost of the first {length}"
        if grounds.plant.discount_per_time
        else f"The cost of {length}"
    )
    hint = " For a year, give its length as --horizon." * (grounds.horizon == 1)
    odds = "One span in 20 is better than the good one, and one is worse than the bad."
    return f"{what} varies by chance. {odds}{hint}"


def spans(grounds: Grounds) -> Table:
    rows = [
        [WHOSE[role], *(amount(percentiles(costs)[name]) for name in ("p5", "p50", "p95"))]
        for role, costs in grounds.spans.items()
    ]
    return Table(["policy", "a good span", "a usual one", "a bad one"], rows)


def records(grounds: Grounds) -> list[str]:
    sentences, spread = [], grounds.spread
    for each in grounds.records:
        unfinished = f" and {each.fitted.censored:,} unfinished lives" * bool(each.fitted.censored)
        sentences.append(f"From {each.fitted.failures:,} failures{unfinished}: {each.fit.line}")
    if spread.loss:
        usual, most = map(amount, spread.loss)
        sentences.append(
            f"The fit may be off. Against knowing the truth, the recommendation is expected to lose {usual} "
            f"{_period(grounds)}, and with 95% confidence no more than {most}."
        )
    if spread.required and grounds.requirement:
        sentences.append(
            f"The fit may be off, so {grounds.requirement.metric} lies {_between(spread.required)}."
        )
    return sentences


def verdict(grounds: Grounds) -> list[str]:
    ends = grounds.spread.against_never
    if not ends or ends[0] > 0 or grounds.requirement:  # which may call for the work, whatever it costs
        return []
    has_no_ageing = any(each.fit.dist == "exponential" and "failure" in each.key for each in grounds.records)
    return [
        "These records cannot show that preventive work pays: doing none may be as cheap, or cheaper."
        + " An exponential life never wears; try a Weibull one." * has_no_ageing
    ]


def now(grounds: Grounds) -> tuple[list[str], Table]:
    found: dict[str, Any] = grounds.now or {}
    later = "the best policy" if found["exact"] else "the recommended one"
    sentences = [
        f"At {found['state']}, do this: {found['action']}.",
        f"Another action, taken once and followed by {later}, adds this much to all future costs"
        + (", the price of the requirement included." if grounds.requirement and found["exact"] else ".")
        + " These are simulated, with 95% intervals." * (not found["exact"]),
    ]
    rows = [
        [
            each["action"],
            amount(each["extra"])
            if found["exact"]
            else interval(each["extra"], each["extra"] + each["half_width"]),
        ]
        for each in found["others"]
    ]
    return sentences, Table(["other action", "extra cost"], rows)


def rule_tried(each: Scored) -> str:
    assert each.policy.rule
    gap = (
        ""
        if each.gap is None or each.cost == math.inf or not each.meets
        else f", {percent(each.gap)} above the best"
    )
    missed = ", and misses the requirement" * (not each.meets)
    return f"The rule '{each.name}' costs {amount(each.cost)}{gap}{missed}. {each.policy.rule.sentence}"
