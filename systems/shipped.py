"""The systems that ship, each with its scenario class and default preset."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wearlab.systems.catalog import FIRST_MODEL, OWN_MODEL, enter

if TYPE_CHECKING:
    from wearlab.systems.scenario import Scenario


@enter("make-to-stock", default="das-sarkar-1")
def _make_to_stock() -> type[Scenario]:
    from wearlab.systems.make_to_stock import MakeToStock

    return MakeToStock


@enter("single-buffer", default="single-buffer-1")
def _single_buffer() -> type[Scenario]:
    from wearlab.systems.single_buffer import SingleBuffer

    return SingleBuffer


@enter("multi-buffer", default="multi-buffer-feeder")
def _multi_buffer() -> type[Scenario]:
    from wearlab.systems.multi_buffer import MultiBuffer

    return MultiBuffer


@enter("repair-replace", default="repair-replace")
def _repair_replace() -> type[Scenario]:
    from wearlab.systems.repair_replace import RepairReplace

    return RepairReplace


@enter("hedging", default="hedging")
def _hedging() -> type[Scenario]:
    from wearlab.systems.hedging import Hedging

    return Hedging


@enter("line", default="line-two")
def _line() -> type[Scenario]:
    from wearlab.systems.line import Line

    return Line


@enter("multi-product", default="multi-product-two")
def _multi_product() -> type[Scenario]:
    from wearlab.systems.multi_product import MultiProduct

    return MultiProduct


@enter("replacement", default="replacement")
def _replacement() -> type[Scenario]:
    from wearlab.systems.replacement import Replacement

    return Replacement


@enter("production-control", default="production-control")
def _production_control() -> type[Scenario]:
    from wearlab.systems.gallery.production_control import ProductionControl

    return ProductionControl


@enter("inspection", default="inspection")
def _inspection() -> type[Scenario]:
    from wearlab.systems.gallery.inspection import Inspection

    return Inspection


@enter("spares", default="spares")
def _spares() -> type[Scenario]:
    from wearlab.systems.gallery.spares import Spares

    return Spares


@enter("lost-sales", default="lost-sales")
def _lost_sales() -> type[Scenario]:
    from wearlab.systems.gallery.lost_sales import LostSales

    return LostSales


@enter(OWN_MODEL, default=f"{FIRST_MODEL}:Workshop")
def _own_model() -> type[Scenario]:
    from wearlab.systems.own_model.model import Model

    return Model
