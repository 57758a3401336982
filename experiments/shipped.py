"""The papers and figures of the systems that ship."""

from wearlab.experiments.interface import FIGURES, PAPERS
from wearlab.systems.catalog import MODELS, module_of
from wearlab.systems.shipped import SHIPPED

for system in SHIPPED:
    if system not in MODELS:
        PAPERS.enter(system, f"wearlab.experiments.papers.{module_of(system)}:PAPER")
PAPERS.enter("lost-sales", "wearlab.experiments.papers.lost_sales:PAPER")

for system in ("line", "replacement", *MODELS):
    FIGURES.enter(system, f"wearlab.experiments.reports.figures.{module_of(system)}:OWN_FIGURES")
