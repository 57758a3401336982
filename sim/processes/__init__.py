"""A SimPy process for each system: the reference simulators."""

from typing import Any

import numpy as np

from wearlab.sim.interface import PROCESSES
from wearlab.sim.processes.process import Process, Record
from wearlab.systems.scenario import Scenario


def process_class(plant: Scenario) -> type[Process[Any]]:
    return PROCESSES[plant.system]


def start_process(
    plant: Scenario, seed: np.random.SeedSequence, record: Record | None = None
) -> Process[Any]:
    process = process_class(plant)(plant, seed, record)
    process.restart()
    process.clear()
    return process
