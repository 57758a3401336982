"""One page of advice, for a manager to sign. What only an analyst needs comes after the signature."""

import math
import re
from contextlib import suppress
from pathlib import Path

from wearlab.core.errors import NoExactModelError
from wearlab.core.units import LABELS
from wearlab.exact.results import description_of
from wearlab.experiments.advice import wording
from wearlab.experiments.advice.result import Grounds
from wearlab.experiments.advice.uncertainty import CURRENT, RECOMMENDED
from wearlab.experiments.advice.wording import WHOSE, amount
from wearlab.experiments.interface import FIGURES
from wearlab.experiments.reports.earlier_report import FIGURES as DRAWINGS
from wearlab.experiments.reports.figures import advice, lifetimes
from wearlab.experiments.reports.page import Page
from wearlab.experiments.reports.tables import Table, text
from wearlab.experiments.studies.jobs import plain, versions
from wearlab.fitting.wear import FittedWear
from wearlab.systems.scenario import unit_label

_MOST_ROWS = 40  # of the best policy's table; a longer one is folded
_MOST_LETTERS = 300  # of a key's value
_FAILURES = ("failure_rate", "failures")
_TELLING = ("service_level", "availability", *_FAILURES)  # metrics, where the plant has them
_METHOD = {
    True: "The costs are computed from the plant's description, not estimated from trial runs.",
    False: "The plant is too large to compute exactly, so the costs are estimated from long trial runs.",
}


def _recommendation(page: Page, grounds: Grounds) -> None:
    page.lead(wording.headline(grounds))
    page.paragraphs([*wording.verdict(grounds), *wording.recommendation(grounds)])
    if grounds.choice.is_optimum and grounds.choice.best:
        description = description_of(grounds.choice.best)
        table, is_long = Table(description.header, description.rows), len(description.rows) > _MOST_ROWS
        page.paragraphs([f"{description.title}:"] * (bool(table.rows) and not is_long))
        if table.rows:
            page.table(table, folded_under=description.title * is_long)
        page.paragraphs(filter(None, map(wording.without_terms, description.remarks)))
    if grounds.now:
        page.heading("What to do now")
        sentences, table = wording.now(grounds)
        page.paragraphs(sentences)
        page.table(table)


def _metric(grounds: Grounds, name: str) -> str:
    return f"failures {wording.per_time(grounds)}" if name in _FAILURES else name.replace("_", " ")


def _money(page: Page, grounds: Grounds) -> None:
    page.heading("The money")
    page.paragraphs(wording.money(grounds))
    both = {CURRENT: grounds.current, RECOMMENDED: grounds.choice.recommended}
    shown = {WHOSE[role]: each.figures for role, each in both.items() if each and each.cost < math.inf}
    if not shown:
        return
    parts = {name: each.components for name, each in shown.items()}
    page.figure(
        advice.costs(parts, wording.unit(grounds) + wording.in_currency(grounds)),
        "Where the money goes",
        names_files=False,
    )
    plant = grounds.plant
    names = [
        name
        for name in dict.fromkeys([plant.service_metric, plant.headline, *_TELLING])
        if name in plant.metric_ratios
    ]
    rows = [
        [_metric(grounds, name), *(amount(each.metrics[name]) for each in shown.values())]
        for name in names
        if all(math.isfinite(each.metrics[name]) for each in shown.values())
    ]
    if rows:
        page.table(Table(["", *shown], rows))


def _risk(page: Page, grounds: Grounds) -> None:
    page.heading("The risk")
    if grounds.outlook.costs:
        page.paragraphs([wording.spans_explained(grounds)])
        page.table(wording.spans(grounds))
        label = f"cost of {wording.horizon(grounds)}{wording.in_currency(grounds)}"
        by_policy = {WHOSE[role]: costs for role, costs in grounds.outlook.costs.items()}
        page.figure(advice.spans(by_policy, label), "How the cost of a span varies", names_files=False)
    page.paragraphs(wording.records(grounds))
    for each in grounds.records:
        if not isinstance(each.fitted, FittedWear):
            caption = f"The records of the {each.key.replace('_', ' ')}, and the fitted law"
            page.figure(lifetimes.fit_plot(each.fitted, is_plain=True), caption, names_files=False)


def _other_rules(page: Page, grounds: Grounds) -> None:
    if not grounds.choice.rules:
        return
    page.heading("The simple rules that were tried")
    rows = [wording.rule_tried(grounds, each) for each in grounds.choice.rules]
    page.table(Table([f"cost {wording.unit(grounds)}", "above the best", "rule"], rows))
    found = grounds.choice.recommended
    if (own := FIGURES.get(grounds.plant.system)) and not grounds.requirement:
        with suppress(NoExactModelError):
            for caption, figure in own.in_report(grounds.plant, found.name, found.figures.metrics).items():
                page.figure(figure, caption, names_files=False)


def _assumptions(page: Page, grounds: Grounds, warnings: list[str]) -> None:
    page.heading("The assumptions")
    known = "Apart from what was fitted, these" if grounds.records else "These"
    units = (
        ""
        if all(unit_label(grounds.plant, key) for key in LABELS)
        else " Money and time are in the units in which they were given."
    )
    told = {*wording.verdict(grounds), *(text for each in grounds.records for text in each.notes)}
    cautions = filter(None, (wording.without_terms(each) for each in warnings if each not in told))
    page.paragraphs(
        [
            *(f"Take care: {each}" for each in cautions),
            _METHOD[bool(grounds.choice.best)],
            f"The advice holds for the plant below. {known} values are taken as known, and as staying the "
            f"same.{units}",
        ]
    )
    fitted = {each.key for each in grounds.records}
    rows = [
        [
            re.sub("[_.]", " ", key),
            "fitted to the records"
            if key in fitted
            else each[:_MOST_LETTERS] + "..." * (len(each) > _MOST_LETTERS),
        ]
        for key, each in _values(plain(grounds.plant.keys_and_values()))
    ]
    page.table(Table(["", "value"], rows))
    page.signature("Approved by", "Date")


def _for_the_analyst(page: Page, grounds: Grounds, warnings: list[str]) -> None:
    page.heading("For the analyst")
    page.paragraphs(wording.for_the_analyst(grounds))
    page.paragraphs(f"Warning: {each}" for each in warnings)
    if tried := [
        f"{each.name}, as {each.policy.rule.text}" for each in grounds.choice.rules if each.policy.rule
    ]:
        page.paragraphs([f"The rules that were tried, in the order above: {'; '.join(tried)}."])
    page.paragraphs([f"The figures are in advice.json, and the drawings in {DRAWINGS}/, as SVG and PNG."])


def _values(table: dict[str, object], prefix: str = "") -> list[tuple[str, str]]:
    """Each machine or buffer has rows of its own."""
    found = []
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            found += [
                row for place, each in enumerate(value) for row in _values(each, f"{prefix}{key}.{place}.")
            ]
        elif isinstance(value, dict):
            found.append((prefix + key, ", ".join(f"{name} {text(each)}" for name, each in value.items())))
        else:
            found.append((prefix + key, text(value)))
    return found


def write_advice_page(folder: Path, grounds: Grounds, warnings: list[str]) -> None:
    page = Page(folder, f"Advice for {grounds.plant.name}")
    _recommendation(page, grounds)
    _money(page, grounds)
    _risk(page, grounds)
    _other_rules(page, grounds)
    _assumptions(page, grounds, warnings)
    _for_the_analyst(page, grounds, warnings)
    page.write([{"wearlab": versions()["wearlab"]}])
