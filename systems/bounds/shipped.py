"""The bounds of the systems that ship."""

from wearlab.systems.bounds.interface import BOUNDS
from wearlab.systems.catalog import MODELS, module_of

for system in ("replacement", "hedging", *MODELS):
    BOUNDS.enter(system, f"wearlab.systems.bounds.{module_of(system)}:of")
BOUNDS.enter("repair-replace", "wearlab.systems.bounds.repair_replace:ForcedReplacements")
