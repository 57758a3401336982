"""The papers, random plants and figures of the systems that ship."""

from wearlab.experiments.interface import FIGURES, PAPERS, SOAK_DRAWS, OwnFigures, Paper, SoakDraw
from wearlab.systems.catalog import MODELS


@PAPERS.enter("make-to-stock")
def _make_to_stock_paper() -> Paper:
    from wearlab.experiments.papers.make_to_stock import PAPER

    return PAPER


@SOAK_DRAWS.enter("make-to-stock")
def _make_to_stock_soak() -> SoakDraw:
    from wearlab.experiments.soak.make_to_stock import draw

    return draw


@PAPERS.enter("single-buffer")
def _single_buffer_paper() -> Paper:
    from wearlab.experiments.papers.single_buffer import PAPER

    return PAPER


@SOAK_DRAWS.enter("single-buffer")
def _single_buffer_soak() -> SoakDraw:
    from wearlab.experiments.soak.single_buffer import draw

    return draw


@PAPERS.enter("multi-buffer")
def _multi_buffer_paper() -> Paper:
    from wearlab.experiments.papers.multi_buffer import PAPER

    return PAPER


@SOAK_DRAWS.enter("multi-buffer")
def _multi_buffer_soak() -> SoakDraw:
    from wearlab.experiments.soak.multi_buffer import draw

    return draw


@PAPERS.enter("repair-replace")
def _repair_replace_paper() -> Paper:
    from wearlab.experiments.papers.repair_replace import PAPER

    return PAPER


@SOAK_DRAWS.enter("repair-replace")
def _repair_replace_soak() -> SoakDraw:
    from wearlab.experiments.soak.repair_replace import draw

    return draw


@PAPERS.enter("hedging")
def _hedging_paper() -> Paper:
    from wearlab.experiments.papers.hedging import PAPER

    return PAPER


@SOAK_DRAWS.enter("hedging")
def _hedging_soak() -> SoakDraw:
    from wearlab.experiments.soak.hedging import draw

    return draw


@PAPERS.enter("line")
def _line_paper() -> Paper:
    from wearlab.experiments.papers.line import PAPER

    return PAPER


@SOAK_DRAWS.enter("line")
def _line_soak() -> SoakDraw:
    from wearlab.experiments.soak.line import draw

    return draw


@PAPERS.enter("multi-product")
def _multi_product_paper() -> Paper:
    from wearlab.experiments.papers.multi_product import PAPER

    return PAPER


@SOAK_DRAWS.enter("multi-product")
def _multi_product_soak() -> SoakDraw:
    from wearlab.experiments.soak.multi_product import draw

    return draw


@SOAK_DRAWS.enter("line-lives")
def _line_lives_soak() -> SoakDraw:
    from wearlab.experiments.soak.line import draw_with_lives

    return draw_with_lives


@PAPERS.enter("replacement")
def _replacement_paper() -> Paper:
    from wearlab.experiments.papers.replacement import PAPER

    return PAPER


@SOAK_DRAWS.enter("replacement")
def _replacement_soak() -> SoakDraw:
    from wearlab.experiments.soak.replacement import draw

    return draw


@SOAK_DRAWS.enter("production-control")
def _production_control_soak() -> SoakDraw:
    from wearlab.experiments.soak.gallery import production_control

    return production_control


@SOAK_DRAWS.enter("spares")
def _spares_soak() -> SoakDraw:
    from wearlab.experiments.soak.gallery import spares

    return spares


@PAPERS.enter("lost-sales")
def _lost_sales_paper() -> Paper:
    from wearlab.experiments.papers.lost_sales import PAPER

    return PAPER


@SOAK_DRAWS.enter("lost-sales")
def _lost_sales_soak() -> SoakDraw:
    from wearlab.experiments.soak.gallery import lost_sales

    return lost_sales


@SOAK_DRAWS.enter("inspection")
def _inspection_soak() -> SoakDraw:
    from wearlab.experiments.soak.gallery import inspection

    return inspection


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
