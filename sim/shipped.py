"""The simulators of the systems that ship. Kernels are entered apart, since only they need Numba."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from wearlab.sim.interface import KERNELS, PROCESSES, STATES, States
from wearlab.systems.catalog import MODELS

if TYPE_CHECKING:
    from wearlab.sim.kernels.kernel import Kernel
    from wearlab.sim.processes.process import Process


@PROCESSES.enter("make-to-stock")
def _make_to_stock_process() -> type[Process[Any]]:
    from wearlab.sim.processes.make_to_stock import Plant

    return Plant


@KERNELS.enter("make-to-stock")
def _make_to_stock_kernel() -> Kernel:
    from wearlab.sim.kernels.make_to_stock import KERNEL

    return KERNEL


@STATES.enter("make-to-stock")
def _make_to_stock_states() -> States:
    from wearlab.sim.states.make_to_stock import OWN_STATES

    return OWN_STATES


@PROCESSES.enter("single-buffer")
def _single_buffer_process() -> type[Process[Any]]:
    from wearlab.sim.processes.single_buffer import Plant

    return Plant


@KERNELS.enter("single-buffer")
def _single_buffer_kernel() -> Kernel:
    from wearlab.sim.kernels.single_buffer import KERNEL

    return KERNEL


@STATES.enter("single-buffer")
def _single_buffer_states() -> States:
    from wearlab.sim.states.single_buffer import OWN_STATES

    return OWN_STATES


@PROCESSES.enter("multi-buffer")
def _multi_buffer_process() -> type[Process[Any]]:
    from wearlab.sim.processes.multi_buffer import Plant

    return Plant


@KERNELS.enter("multi-buffer")
def _multi_buffer_kernel() -> Kernel:
    from wearlab.sim.kernels.multi_buffer import KERNEL

    return KERNEL


@PROCESSES.enter("repair-replace")
def _repair_replace_process() -> type[Process[Any]]:
    from wearlab.sim.processes.repair_replace import Plant

    return Plant


@KERNELS.enter("repair-replace")
def _repair_replace_kernel() -> Kernel:
    from wearlab.sim.kernels.repair_replace import KERNEL

    return KERNEL


@STATES.enter("repair-replace")
def _repair_replace_states() -> States:
    from wearlab.sim.states.repair_replace import OWN_STATES

    return OWN_STATES


@PROCESSES.enter("hedging")
def _hedging_process() -> type[Process[Any]]:
    from wearlab.sim.processes.hedging import Plant

    return Plant


@KERNELS.enter("hedging")
def _hedging_kernel() -> Kernel:
    from wearlab.sim.kernels.hedging import KERNEL

    return KERNEL


@STATES.enter("hedging")
def _hedging_states() -> States:
    from wearlab.sim.states.hedging import OWN_STATES

    return OWN_STATES


@PROCESSES.enter("line")
def _line_process() -> type[Process[Any]]:
    from wearlab.sim.processes.line import Plant

    return Plant


@KERNELS.enter("line")
def _line_kernel() -> Kernel:
    from wearlab.sim.kernels.line import KERNEL

    return KERNEL


@STATES.enter("line")
def _line_states() -> States:
    from wearlab.sim.states.line import OWN_STATES

    return OWN_STATES


@PROCESSES.enter("multi-product")
def _multi_product_process() -> type[Process[Any]]:
    from wearlab.sim.processes.multi_product import Plant

    return Plant


@KERNELS.enter("multi-product")
def _multi_product_kernel() -> Kernel:
    from wearlab.sim.kernels.multi_product import KERNEL

    return KERNEL


@STATES.enter("multi-product")
def _multi_product_states() -> States:
    from wearlab.sim.states.multi_product import OWN_STATES

    return OWN_STATES


@PROCESSES.enter("replacement")
def _replacement_process() -> type[Process[Any]]:
    from wearlab.sim.processes.replacement import Plant

    return Plant


@KERNELS.enter("replacement")
def _replacement_kernel() -> Kernel:
    from wearlab.sim.kernels.replacement import KERNEL

    return KERNEL


@STATES.enter("replacement")
def _replacement_states() -> States:
    from wearlab.sim.states.replacement import OWN_STATES

    return OWN_STATES


@PROCESSES.enter(*MODELS)
def _own_model_process() -> type[Process[Any]]:
    from wearlab.sim.processes.own_model import Plant

    return Plant


@KERNELS.enter(*MODELS)
def _own_model_kernel() -> Kernel:
    from wearlab.sim.kernels.own_model import KERNEL

    return KERNEL


@STATES.enter(*MODELS)
def _own_model_states() -> States:
    from wearlab.sim.states.own_model import OWN_STATES

    return OWN_STATES
