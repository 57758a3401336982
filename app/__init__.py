"""Machines that wear while they feed an inventory: exact optima, simulators, environments and learners.

The names in `__all__` are the public interface; the subpackages are not. Each name is imported when first
used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wearlab.core.errors import (
    ConvergenceError,
    NoExactModelError,
    PolicyError,
    ScenarioError,
    WearlabError,
)
from wearlab.registration import register_environments as _register_environments

if TYPE_CHECKING:
    from wearlab import plots
    from wearlab.advice_functions import advise
    from wearlab.callbacks import BestModelCallback as BestModelCallback
    from wearlab.callbacks import GapCallback as GapCallback
    from wearlab.core.laws.counts import CountLaw
    from wearlab.core.laws.distributions import Law
    from wearlab.core.policies.policy import Policy
    from wearlab.core.policy_files.loading import load_policy
    from wearlab.core.reals import Real
    from wearlab.env_functions import make_env, make_parallel_env, make_sb3_env
    from wearlab.envs.wrappers import relative_reward
    from wearlab.fitting import fit
    from wearlab.functions import (
        breakdown,
        decision_model,
        evaluate,
        export,
        learning_curve,
        simulate,
        solve,
        train,
    )
    from wearlab.study_functions import bench, compare, load_results, reproduce, sweep
    from wearlab.systems.families import Family
    from wearlab.systems.fleet.own_fleet import Fleet
    from wearlab.systems.loading import load
    from wearlab.systems.own_model.model import Model
    from wearlab.systems.scenario import Scenario
    from wearlab.systems.wear import Wear
    from wearlab.tuning_functions import tune

__version__ = "0.3.0"
__all__ = [  # and the callbacks, which `import *` must not ask for, as they need the deep extra
    "ConvergenceError",
    "CountLaw",
    "Family",
    "Fleet",
    "Law",
    "Model",
    "NoExactModelError",
    "Policy",
    "PolicyError",
    "Real",
    "Scenario",
    "ScenarioError",
    "Wear",
    "WearlabError",
    "advise",
    "bench",
    "breakdown",
    "compare",
    "decision_model",
    "evaluate",
    "export",
    "fit",
    "learning_curve",
    "load",
    "load_policy",
    "load_results",
    "make_env",
    "make_parallel_env",
    "make_sb3_env",
    "plots",
    "relative_reward",
    "reproduce",
    "simulate",
    "solve",
    "sweep",
    "train",
    "tune",
]
_HOMES = {
    **dict.fromkeys(("breakdown", "evaluate", "learning_curve", "simulate", "solve", "train"), "functions"),
    **dict.fromkeys(("bench", "compare", "load_results", "reproduce", "sweep"), "study_functions"),
    "advise": "advice_functions",
    "BestModelCallback": "callbacks",
    "GapCallback": "callbacks",
    "decision_model": "functions",
    "export": "functions",
    "make_parallel_env": "env_functions",
    "make_env": "env_functions",
    "make_sb3_env": "env_functions",
    "CountLaw": "core.laws.counts",
    "Wear": "systems.wear",
    "Law": "core.laws.distributions",
    "Model": "systems.own_model.model",
    "Fleet": "systems.fleet.own_fleet",
    "Family": "systems.families",
    "Real": "core.reals",
    "tune": "tuning_functions",
    "Policy": "core.policies.policy",
    "Scenario": "systems.scenario",
    "fit": "fitting",
    "load": "systems.loading",
    "load_policy": "core.policy_files.loading",
    "relative_reward": "envs.wrappers",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("wearlab.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'wearlab' has no attribute '{name}'")
    return getattr(import_module(f"wearlab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


_register_environments()
