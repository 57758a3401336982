"""The report's figures. Each function returns a Matplotlib `Figure`; keep it with `savefig`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from wearlab.agents.given_policies import resolve, resolve_for_scoring, restored_afterwards
from wearlab.core.errors import WearlabError
from wearlab.core.spelling import spelt_as
from wearlab.exact import scoring
from wearlab.experiments.reports.figures import lifetimes, paths, policies, results
from wearlab.experiments.reports.figures.maps import MapRequest
from wearlab.experiments.reports.figures.style import Figure
from wearlab.fitting.demand import FittedDemand
from wearlab.fitting.lives import Fitted
from wearlab.sim import simulation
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


def policy_map(
    scenario: Source,
    policy: Any = "optimal",
    *,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
    ax: Any = None,
) -> Figure:
    """Draw the optimal actions; or a policy's beside those, with a mark on the states that cost it most.

    Actions that are numbers are drawn on an ordered scale.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        policy: A `Policy`; "optimal" or a heuristic's name; limits, as in "limits:5,5,5"; a saved file; a
            function of the observation's fields, also as "file.py:function"; or an agent, which is an object
            with `predict`, a PyTorch module, or a function of `obs`.
        x: The field that lies across; of a vector, one column, such as "levels_0". By default the map shows
            the plane in which the policy loses most, or else is most often.
        y: The field that lies upward.
        at: Values for the other fields, by name.
        ax: Matplotlib axes to draw in. One gets the policy alone, and a pair gets the optimum too.

    Returns:
        A Matplotlib figure.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        PolicyError: The policy cannot be read, or does not fit the scenario.
        WearlabError: A field is unknown, or has no such value.
        NoExactModelError: The scenario is beyond the exact model's limits. It can still be simulated.

    Examples:
        >>> wearlab.plots.policy_map("das-sarkar-1", "limits:8").savefig("map.png")
    """
    plant = load(scenario)
    axes = [] if ax is None else list(np.ravel(ax))
    if not (all(isinstance(each, Axes) for each in axes) and isinstance(at or {}, Mapping)):
        raise WearlabError('Give ax as Matplotlib axes, and at as a dict, such as {"condition": 2}.')
    name = (spelt_as(policy, ["optimal"]) or policy) if isinstance(policy, str) else "policy"
    request = MapRequest(name, name != "optimal" and len(axes) != 1, x, y, at or {}, axes)
    with restored_afterwards(policy) as given:
        has_only_prices = scoring.why_not_exact(plant) and not scoring.why_not_solvable(plant)
        resolved = (resolve if has_only_prices else resolve_for_scoring)(plant, given)
        return policies.policy_map(*scoring.with_room(plant, resolved), request)


def sample_path(scenario: Source, policy: Any, *, seed: int = 0) -> Figure:
    """Draw the stock and the machine's state over one short run.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        policy: A `Policy`; "optimal" or a heuristic's name; limits, as in "limits:5,5,5"; a saved file; a
            function of the observation's fields, also as "file.py:function"; or an agent, which is an object
            with `predict`, a PyTorch module, or a function of `obs`.
        seed: The seed of the run's random numbers.

    Returns:
        A Matplotlib figure.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        PolicyError: The policy cannot be read, or does not fit the scenario.

    Examples:
        >>> wearlab.plots.sample_path("das-sarkar-1", "limits:5").savefig("path.png")
    """
    plant = load(scenario)
    with restored_afterwards(policy) as given:
        return paths.sample_path(*simulation.with_room(plant, resolve(plant, given)), seed)


def gaps(table: "pd.DataFrame") -> Figure:
    """Draw each policy's gap, with the spread over seeds; or for a family, against each of its keys.

    Args:
        table: From `bench`.

    Returns:
        A Matplotlib figure.

    Raises:
        WearlabError: No row has a gap.

    Examples:
        >>> table = wearlab.bench("multi-buffer-feeder", agents=[], decisions=10_000)
        >>> wearlab.plots.gaps(table).savefig("gaps.png")
    """
    return results.gaps(table.to_dict("records"))


def exact_against_simulated(table: "pd.DataFrame") -> Figure:
    """Draw the simulated costs, with their intervals, against the exact ones.

    Args:
        table: From `bench`.

    Returns:
        A Matplotlib figure.

    Raises:
        WearlabError: No row has a simulated cost.

    Examples:
        >>> table = wearlab.bench("multi-buffer-feeder", agents=[], decisions=10_000)
        >>> wearlab.plots.exact_against_simulated(table).savefig("exact_against_simulated.png")
    """
    return results.exact_against_simulated(table.to_dict("records"))


def components(table: "pd.DataFrame") -> Figure:
    """Draw each policy's cost by component.

    Args:
        table: From `bench`.

    Returns:
        A Matplotlib figure.

    Raises:
        WearlabError: No row has a cost.

    Examples:
        >>> table = wearlab.bench("multi-buffer-feeder", agents=[], decisions=10_000)
        >>> wearlab.plots.components(table).savefig("components.png")
    """
    return results.components(table.to_dict("records"))


def learning_curves(table: "pd.DataFrame") -> Figure:
    """Draw the gap against the steps of training.

    Args:
        table: From `learning_curve` or `GapCallback.curve`, or several such joined.

    Returns:
        A Matplotlib figure.

    Raises:
        WearlabError: No row has `steps` and a gap.

    Examples:
        >>> table = wearlab.learning_curve("multi-buffer-feeder", steps=100_000)
        >>> wearlab.plots.learning_curves(table).savefig("learning_curves.png")
    """
    return results.learning_curves(table.to_dict("records"))


def sweep(table: "pd.DataFrame") -> Figure:
    """Draw the cost against each varied value; or for two keys, as a heat map.

    Args:
        table: From `sweep`.

    Returns:
        A Matplotlib figure.

    Raises:
        WearlabError: No row has a cost.

    Examples:
        >>> table = wearlab.sweep("multi-buffer-feeder", {"delay_cost": [1, 5]}, decisions=10_000)
        >>> wearlab.plots.sweep(table).savefig("sweep.png")
    """
    return results.sweep(table.to_dict("records"))


def fit(fitted: Fitted | FittedDemand) -> Figure:
    """Draw fitted laws over the Kaplan-Meier curve of their records; for groups, the best law of each.

    Args:
        fitted: The result of `wearlab.fit`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import pandas as pd
        >>> fitted = wearlab.fit(pd.DataFrame({"hours": [62, 118, 95, 80]}))
        >>> wearlab.plots.fit(fitted).savefig("fit.png")
    """
    return lifetimes.fit_plot(fitted)
