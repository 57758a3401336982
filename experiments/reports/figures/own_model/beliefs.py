"""The policy map of a model with hidden fields: the action by belief and one visible field."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.exact import solving
from wearlab.exact.models.own_model.beliefs.problem import BeliefProblem, Decisions
from wearlab.exact.scoring import problem_of
from wearlab.experiments.reports.figures import style
from wearlab.systems.own_model.model import Model

_POINTS, _BINS = 401, 21  # along a belief about two values; and along the mean of more
_MOST_NAMED = 24


class _Plane:
    """Upwards, the visible field with the most values of those that matter."""

    def __init__(self, problem: BeliefProblem) -> None:
        self._problem, hiding, states = problem, problem.hiding, problem.moves.states
        self._place = max(problem.telling_places, key=lambda each: len(set(states[:, each])), default=None)
        self.y = np.unique(self._heights(states))
        self.y_name = "" if self._place is None else style.literal(hiding.visible_axes[self._place].label)
        self.is_whole = len(hiding.values) == 2
        self._means = np.eye(2)[1] if self.is_whole else hiding.values.sum(axis=1)
        self.x = np.linspace(self._means.min(), self._means.max(), _POINTS if self.is_whole else _BINS)
        mean = f"mean of {' + '.join(axis.label for axis in hiding.hidden_axes)}, by the belief"
        self.x_name = style.literal(f"chance of {hiding.in_words(1)}" if self.is_whole else mean)

    def _heights(self, observations: Floats) -> Floats:
        return np.zeros(len(observations)) if self._place is None else observations[:, self._place]

    def asked(self, policy: Policy, made: Decisions) -> Ints:
        """Of two hidden values. Any other fields are as they most often are at that height."""
        moves = self._problem.moves
        visits = np.bincount(
            moves.numbers_of(self._problem.hiding, made.observations), made.visits, len(moves.codes)
        )
        merits, beliefs = (
            moves.is_possible.sum(axis=1) + visits / visits.sum(),
            np.column_stack([1 - self.x, self.x]),
        )
        rows = []
        for height in self.y:
            state = int(np.where(self._heights(moves.states) == height, merits, -1).argmax())
            occurs = ~(beliefs[:, ~moves.is_possible[state]] > 0).any(axis=1)
            observations = np.hstack([np.tile(moves.states[state], (len(beliefs), 1)), beliefs])
            rows.append(np.where(occurs, policy.space.action_set.numbers_of(policy.act(observations)), -1))
        return np.array(rows)

    def commonest(self, made: Decisions) -> Ints:
        """The action that is most often taken in each cell, or -1."""
        means = made.observations[:, -len(self._means) :] @ self._means
        columns = np.searchsorted((self.x[1:] + self.x[:-1]) / 2, means)
        actions, numbers = np.unique(made.actions, return_inverse=True)
        visits = np.zeros((len(self.y), len(self.x), len(actions)))
        np.add.at(
            visits, (np.searchsorted(self.y, self._heights(made.observations)), columns, numbers), made.visits
        )
        return np.where(visits.any(axis=2), actions[visits.argmax(axis=2)], -1)

    def draw(self, panel: Axes, actions: Ints, kinds: Ints) -> None:
        style.regions(panel, self.x, self.y, np.searchsorted(kinds[:-1], actions), self.x_name, self.y_name)
        style.veil(panel, actions < 0, opacity=1.0)
        if self._place is None:
            panel.set_yticks([])


def policy_map(plant: Model, policy: Policy, name: str) -> Figure:
    """With over two hidden values, beliefs of one mean can differ in action, so it shows the commonest."""
    best, problem = solving.optimum(plant).policy, problem_of(plant)
    assert isinstance(problem, BeliefProblem)
    plane, made = _Plane(problem), problem.decisions(policy)
    if plane.is_whole:
        maps = [plane.asked(each, made) for each in (policy, best)]
    else:
        maps = [plane.commonest(each) for each in (made, problem.decisions(best))]
    kinds = np.setdiff1d(maps, [-1])
    figure, panels = style.panels(2, columns=2, height=4.4 if len(plane.y) > 1 else 2.2)
    for panel, actions, title in zip(panels, maps, (style.literal(name), "optimal"), strict=True):
        plane.draw(panel, actions, kinds)
        panel.set_title(title)
    if not plane.is_whole:
        figure.suptitle("the commonest action (white: not reached)", fontsize="medium")
    names = [style.literal(plant.space.action_name(each)) for each in plant.space.action_set.numbered(kinds)]
    style.legend_of_regions(figure, dict(enumerate(names[:_MOST_NAMED])))
    return figure
