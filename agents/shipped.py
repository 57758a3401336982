"""The heuristics of the systems that ship, their families, and the coarser plants for learners."""

from wearlab.agents.interface import COARSENINGS, FAMILIES, HEURISTICS
from wearlab.systems.catalog import MODELS, module_of

for system in ("make-to-stock", "multi-product"):
    HEURISTICS.enter(system, "wearlab.agents.heuristics.production:BY_NAME")
for system in ("single-buffer", "multi-buffer", "repair-replace", "hedging", "replacement"):
    HEURISTICS.enter(system, f"wearlab.agents.heuristics.{module_of(system)}:BY_NAME")
for system in ("line", *MODELS):
    HEURISTICS.enter(system, f"wearlab.agents.heuristics.{module_of(system)}:by_name")

for system in ("repair-replace", "hedging", "line", *MODELS):
    FAMILIES.enter(system, f"wearlab.agents.families.{module_of(system)}:families")

COARSENINGS.enter("hedging", "wearlab.agents.coarsening.hedging:COARSENING")
