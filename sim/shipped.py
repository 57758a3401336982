"""The simulators of the systems that ship."""

from wearlab.sim.interface import KERNELS, PROCESSES, STATES
from wearlab.systems.catalog import module_of
from wearlab.systems.shipped import SHIPPED

for system in SHIPPED:
    PROCESSES.enter(system, f"wearlab.sim.processes.{module_of(system)}:Plant")
    KERNELS.enter(system, f"wearlab.sim.kernels.{module_of(system)}:KERNEL")
    if system != "multi-buffer":  # whose observation is its whole state
        STATES.enter(system, f"wearlab.sim.states.{module_of(system)}:OWN_STATES")
