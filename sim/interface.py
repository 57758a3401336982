"""What `sim` needs from a system: a SimPy process, a compiled kernel, and perhaps its hidden state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from wearlab.core.registry import Registry

if TYPE_CHECKING:
    import numpy as np

    from wearlab.core.arrays import Array
    from wearlab.sim.kernels.kernel import Kernel
    from wearlab.sim.processes.process import Process

    StateDraw = Callable[[Any, dict[str, Array], np.random.Generator], dict[str, Array]]


@dataclass(frozen=True)
class States:
    """How to put a plant at a decision, where its state is more than the observation's fields.

    A state holds an array for each of the attributes that the process and the kernel share, with a row for
    each copy.

    Attributes:
        past: From the fields to the state so far, with what is hidden drawn from its conditional law.
        future: What an engine draws ahead of time, such as the machine's life.
        future_reads: The attributes that `future` needs.
        unbounded: The fields that may lie beyond the end of their axis.
        usually_zero: Those that a user need not give, when asking what to do now.
        past_only_rounds: Whether `past` just moves to the nearest decision, which the kernel can do without.
    """

    past: StateDraw | None = None
    future: StateDraw | None = None
    future_reads: tuple[str, ...] = ()
    unbounded: tuple[str, ...] = ()
    usually_zero: tuple[str, ...] = ()
    past_only_rounds: bool = False


PROCESSES: Registry[type[Process[Any]]] = Registry("SimPy process")
KERNELS: Registry[Kernel] = Registry("compiled kernel")
STATES: Registry[States] = Registry("hidden state")
