"""The exact models of the systems that ship."""

from wearlab.exact.interface import EXACT_VIEWS, ExactView
from wearlab.systems.catalog import MODELS


@EXACT_VIEWS.enter("make-to-stock")
def _make_to_stock() -> ExactView:
    from wearlab.exact.models.make_to_stock import build

    return ExactView(build)


@EXACT_VIEWS.enter("single-buffer")
def _single_buffer() -> ExactView:
    from wearlab.exact.forms.inspected import describe_condition_limits
    from wearlab.exact.models.single_buffer import build

    return ExactView(build, describe=describe_condition_limits)


@EXACT_VIEWS.enter("multi-buffer")
def _multi_buffer() -> ExactView:
    from wearlab.exact.forms.multi_buffer import describe
    from wearlab.exact.models.multi_buffer import build

    return ExactView(build, describe=describe)


@EXACT_VIEWS.enter("repair-replace")
def _repair_replace() -> ExactView:
    from wearlab.exact.models.repair_replace import build

    return ExactView(build)


@EXACT_VIEWS.enter("hedging")
def _hedging() -> ExactView:
    from wearlab.exact.forms.hedging import describe
    from wearlab.exact.models.hedging import build, build_free

    return ExactView(build, build_free, describe)


@EXACT_VIEWS.enter("line")
def _line() -> ExactView:
    from wearlab.exact.forms.line import describe
    from wearlab.exact.models.line import build

    return ExactView(build, describe=describe)


@EXACT_VIEWS.enter("multi-product")
def _multi_product() -> ExactView:
    from wearlab.exact.forms.multi_product import describe
    from wearlab.exact.models.multi_product import build

    return ExactView(build, describe=describe)


@EXACT_VIEWS.enter("replacement")
def _replacement() -> ExactView:
    from wearlab.exact.forms.replacement import describe
    from wearlab.exact.models.replacement import build

    return ExactView(build, describe=describe)


@EXACT_VIEWS.enter(*MODELS)
def _own_model() -> ExactView:
    from wearlab.exact.forms.own_model import describe
    from wearlab.exact.models.own_model import build, is_quickly_built

    return ExactView(build, describe=describe, is_quickly_built=is_quickly_built)
