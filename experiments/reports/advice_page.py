"""One page of advice, for a reader who knows the plant but not the methods."""

import math
from contextlib import suppress
from pathlib import Path

from wearlab.core.errors import NoExactModelError
from wearlab.exact.results import description_of
from wearlab.experiments.advice import wording
from wearlab.experiments.advice.result import Grounds
from wearlab.experiments.advice.uncertainty import CURRENT, RECOMMENDED
from wearlab.experiments.advice.wording import WHOSE, amount
from wearlab.experiments.interface import FIGURES
from wearlab.experiments.reports.figures import advice, lifetimes
from wearlab.experiments.reports.page import Page
from wearlab.experiments.reports.tables import Table, text
from wearlab.experiments.studies.jobs import plain, versions

_MOST_ROWS = 40  # of the best policy's table; a longer one is folded
_MOST_LETTERS = 300  # of a key's value
_TELLING = ("service_level", "availability", "failure_rate", "failures")  # metrics, where the plant has them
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
        page.paragraphs([*description.remarks, "To look up one state, give it to advise with --at."])
    if grounds.now:
        page.heading("What to do now")
        sentences, table = wording.now(grounds)
        page.paragraphs(sentences)
        page.table(table)


def _money(page: Page, grounds: Grounds) -> None:
    page.heading("The money")
    page.paragraphs(wording.money(grounds))
    both = {CURRENT: grounds.current, RECOMMENDED: grounds.choice.recommended}
    shown = {WHOSE[role]: each.figures for role, each in both.items() if each and each.cost < math.inf}
    if not shown:
        return
    parts = {name: each.components for name, each in shown.items()}
    page.figure(advice.costs(parts, wording.unit(grounds)), "Where the money goes")
    plant = grounds.plant
    names = [
        name
        for name in dict.fromkeys([plant.service_metric, plant.headline, *_TELLING])
        if name in plant.metric_ratios
    ]
    rows = [
        [name.replace("_", " "), *(amount(each.metrics[name]) for each in shown.values())]
        for name in names
        if all(math.isfinite(each.metrics[name]) for each in shown.values())
    ]
    if rows:
        page.table(Table(["", *shown], rows))


def _risk(page: Page, grounds: Grounds) -> None:
    page.heading("The risk")
    if grounds.spans:
        page.paragraphs([wording.spans_explained(grounds)])
        page.table(wording.spans(grounds))
        by_policy = {WHOSE[role]: costs for role, costs in grounds.spans.items()}
        page.figure(advice.spans(by_policy), "How the cost of a span varies")
    page.paragraphs(wording.records(grounds))
    for each in grounds.records:
        page.figure(
            lifetimes.fit_plot(each.fitted), f"The records of {each.key} as steps, and the fitted curve"
        )


def _other_rules(page: Page, grounds: Grounds) -> None:
    if not grounds.choice.rules:
        return
    page.heading("The simple rules that were tried")
    page.paragraphs(map(wording.rule_tried, grounds.choice.rules))
    found = grounds.choice.recommended
    if (own := FIGURES.get(grounds.plant.system)) and not grounds.requirement:
        with suppress(NoExactModelError):
            for caption, figure in own.in_report(grounds.plant, found.name, found.figures.metrics).items():
                page.figure(figure, caption)


def _assumptions(page: Page, grounds: Grounds, warnings: list[str]) -> None:
    page.heading("The assumptions")
    known = "Apart from what was fitted, these" if grounds.records else "These"
    page.paragraphs(
        [
            *(f"Take care: {each}" for each in warnings),
            _METHOD[bool(grounds.choice.best)],
            f"The advice holds for the plant below. {known} values are taken as known, and as staying the "
            "same. Money and time are in the units in which they were given.",
        ]
    )
    rows = [
        [key, each[:_MOST_LETTERS] + "..." * (len(each) > _MOST_LETTERS)]
        for key, each in _values(plain(grounds.plant.keys_and_values()))
    ]
    page.table(Table(["key", "value"], rows))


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
    page.write([{"wearlab": versions()["wearlab"]}])
