"""The report's figures. Each function returns a Matplotlib `Figure`; keep it with `savefig`."""

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from wearlab.agents.naming import resolve
from wearlab.experiments.reports.figures import lifetimes, policies, results
from wearlab.fitting import Fitted
from wearlab.systems.loading import Source, load

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "components",
    "exact_against_simulated",
    "fit",
    "gaps",
    "learning_curves",
    "policy_map",
    "sample_path",
    "sweep",
]


def policy_map(scenario: Source, policy: Any) -> Figure:
    """A policy's actions beside the optimal ones, with the states that cost it most marked."""
    plant = load(scenario)
    return policies.policy_map(plant, resolve(plant, policy), policy if isinstance(policy, str) else "policy")


def sample_path(scenario: Source, policy: Any, *, seed: int = 0) -> Figure:
    """The stock and the machine's state over one short run."""
    plant = load(scenario)
    return policies.sample_path(plant, resolve(plant, policy), seed)


def gaps(table: "pd.DataFrame") -> Figure:
    """The gaps in a table from `bench`, with the spread over seeds."""
    return results.gaps(table.to_dict("records"))


def exact_against_simulated(table: "pd.DataFrame") -> Figure:
    """The simulated costs in a table from `bench`, with their intervals, against the exact ones."""
    return results.exact_against_simulated(table.to_dict("records"))


def components(table: "pd.DataFrame") -> Figure:
    """The costs in a table from `bench`, by component."""
    return results.components(table.to_dict("records"))


def learning_curves(table: "pd.DataFrame") -> Figure:
    """A table from `learning_curve` or `GapCallback.curve`, or several joined."""
    return results.learning_curves(table.to_dict("records"))


def sweep(table: "pd.DataFrame") -> Figure:
    """Cost against each varied value in a table from `sweep`."""
    return results.sweep(table.to_dict("records"))


def fit(fitted: Fitted) -> Figure:
    """The laws from `wearlab.fit`, over the Kaplan-Meier curve of the records."""
    return lifetimes.fit_plot(fitted)
