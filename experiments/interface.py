"""What `experiments` can use of a system. Studies and their reports need none of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from wearlab.core.registry import Registry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from wearlab.core.policies.policy import Policy
    from wearlab.exact.results import Solution
    from wearlab.experiments.advice.plans import Plan
    from wearlab.experiments.papers.comparing import Jobs, Results
    from wearlab.experiments.reports.figures.maps import MapRequest
    from wearlab.experiments.studies.folders import Row
    from wearlab.systems.scenario import Scenario


@dataclass(frozen=True)
class Paper:
    """The published results that `reproduce` computes again.

    Attributes:
        name: Its authors and year.
        jobs: The work, by label.
        rows: From the results under those labels, the published values beside the computed ones.
        figures: From the same, figures by caption.
        is_slow: Whether it is run only by its name.
    """

    name: str
    jobs: Callable[[], Jobs]
    rows: Callable[[Results], list[Row]]
    figures: Callable[[Results], dict[str, Figure]] = lambda _: {}
    is_slow: bool = False


@dataclass(frozen=True)
class OwnFigures:
    """For a system that the general figures do not suit. Each function takes its scenario first.

    Attributes:
        policy_map: Of a policy, as it is asked for.
        in_report: Further figures by caption, for the policy with this name and these metrics.
        sample_path: One short run of a policy, with this seed.
    """

    policy_map: Callable[[Any, Policy, MapRequest], Figure] | None = None
    in_report: Callable[[Any, str, Mapping[str, float]], dict[str, Figure]] = lambda *_: {}
    sample_path: Callable[[Any, Policy, int], Figure] | None = None


@dataclass(frozen=True)
class Highlights:
    """What reports show of a system, where they have room for only one.

    Attributes:
        metric: In a table of policies; by default, the share of the demand that is met.
        field: In a sample path; by default, the first.
    """

    metric: str = ""
    field: str = ""


@dataclass(frozen=True)
class Planner:
    """Each function takes the scenario first.

    Attributes:
        standing_at: The plant that starts from these fields, or from its own start if they are None.
        plan: For the best policy, today's policy if one is known, and the time to look ahead if that is
            given.
        keys_of_groups: For a key and the groups of its records: the plant with a place for each group's law,
            those places, and any warnings.
    """

    standing_at: Callable[[Any, Mapping[str, Any] | None], Scenario]
    plan: Callable[[Any, Solution, Policy | None, float | None], Plan]
    keys_of_groups: Callable[[Any, str, Sequence[str]], tuple[Scenario, dict[str, str], list[str]]]


PAPERS: Registry[Paper] = Registry("paper")
FIGURES: Registry[OwnFigures] = Registry("figures of its own")
HIGHLIGHTS: Registry[Highlights] = Registry("highlights")
PLANNERS: Registry[Planner] = Registry("plan")


def highlights(plant: Scenario) -> Highlights:
    own = HIGHLIGHTS.get(plant.system) or Highlights()
    return Highlights(own.metric or plant.service_metric, own.field or plant.grid.fields[0])
