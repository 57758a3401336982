"""The papers and figures of the systems that ship."""

from wearlab.experiments.interface import FIGURES, PAPERS, OwnFigures, Paper
from wearlab.systems.catalog import MODELS


@PAPERS.enter("make-to-stock")
def _make_to_stock_paper() -> Paper:
    from wearlab.experiments.papers.make_to_stock import PAPER

    return PAPER


@PAPERS.enter("single-buffer")
def _single_buffer_paper() -> Paper:
    from wearlab.experiments.papers.single_buffer import PAPER

    return PAPER


@PAPERS.enter("multi-buffer")
def _multi_buffer_paper() -> Paper:
    from wearlab.experiments.papers.multi_buffer import PAPER

    return PAPER


@PAPERS.enter("repair-replace")
def _repair_replace_paper() -> Paper:
    from wearlab.experiments.papers.repair_replace import PAPER

    return PAPER


@PAPERS.enter("hedging")
def _hedging_paper() -> Paper:
    from wearlab.experiments.papers.hedging import PAPER

    return PAPER


@PAPERS.enter("line")
def _line_paper() -> Paper:
    from wearlab.experiments.papers.line import PAPER

    return PAPER


@PAPERS.enter("multi-product")
def _multi_product_paper() -> Paper:
    from wearlab.experiments.papers.multi_product import PAPER

    return PAPER


@PAPERS.enter("replacement")
def _replacement_paper() -> Paper:
    from wearlab.experiments.papers.replacement import PAPER

    return PAPER


@PAPERS.enter("lost-sales")
def _lost_sales_paper() -> Paper:
    from wearlab.experiments.papers.lost_sales import PAPER

    return PAPER


@FIGURES.enter("line")
def _line_figures() -> OwnFigures:
    from wearlab.experiments.reports.figures.line import policy_map, report_figures

    return OwnFigures(policy_map, report_figures)


@FIGURES.enter("replacement")
def _replacement_figures() -> OwnFigures:
    from wearlab.experiments.reports.figures.replacement import report_figures

    return OwnFigures(in_report=report_figures)


@FIGURES.enter(*MODELS)
def _own_model_figures() -> OwnFigures:
    from wearlab.experiments.reports.figures.own_model import policy_map, sample_path

    return OwnFigures(policy_map, sample_path=sample_path)
