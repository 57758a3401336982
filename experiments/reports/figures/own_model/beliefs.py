"""The policy map of a model with hidden fields: the action by belief and one visible field."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.exact import solving
from wearlab.exact.models.own_model.beliefs.problem import BeliefProblem, Decisions
from wearlab.exact.scoring import problem_of
from wearlab.experiments.reports.figures import maps, style
from wearlab.experiments.reports.figures.maps import MapRequest
from wearlab.systems.own_model.model import Model

_POINTS, _BINS = 401, 21  # along a belief about two values; and along the mean of more


class _Plane:
    """Upwards, the visible field with the most values of those that matter."""

    def __init__(self, problem: BeliefProblem, request: MapRequest) -> None:
        self._problem, hiding, states = problem, problem.hiding, problem.moves.states
        axes = hiding.visible_axes
        if request.x not in (None, BELIEF):
            raise WearlabError(f"With hidden fields, x is the {BELIEF}. Give a visible field as y.")
        visible = replace(request, x=None)
        given, self._held = visible.places(axes)[1], visible.held(axes)
        self.where = ", ".join(f"{axes[place].label} = {value:g}" for place, value in self._held.items())
        self.where = f"at {self.where}" * bool(self._held)
        free = [place for place in problem.telling_places if place not in self._held]
        longest = max(free, key=lambda each: len(set(states[:, each])), default=None)
        self._place = longest if given is None else given
        self.y = np.unique(self._heights(states))
        self.y_name = "" if self._place is None else style.literal(hiding.visible_axes[self._place].label)
        self.is_whole = len(hiding.values) == 2
        self._means = np.eye(2)[1] if self.is_whole else hiding.values.sum(axis=1)
        self.x = np.linspace(self._means.min(), self._means.max(), _POINTS if self.is_whole else _BINS)
        mean = f"believed mean of {' + '.join(axis.label for axis in hiding.hidden_axes)}"
        self.x_name = style.literal(f"chance of {hiding.in_words(1)}" if self.is_whole else mean)

    def _heights(self, observations: Floats) -> Floats:
        return np.zeros(len(observations)) if self._place is None else observations[:, self._place]

    def _are_held(self, observations: Floats) -> Array:
        return np.asarray((observations[:, list(self._held)] == list(self._held.values())).all(axis=1))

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
            fits = (self._heights(moves.states) == height) & self._are_held(moves.states)
            state = int(np.where(fits, merits, -1).argmax())
            occurs = ~(beliefs[:, ~moves.is_possible[state]] > 0).any(axis=1) & fits[state]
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
            visits,
            (np.searchsorted(self.y, self._heights(made.observations)), columns, numbers),
            made.visits * self._are_held(made.observations),
        )
        return np.where(visits.any(axis=2), actions[visits.argmax(axis=2)], -1)


def policy_map(plant: Model, policy: Policy, request: MapRequest) -> Figure:
    """With over two hidden values, beliefs of one mean can differ in action, so it shows the commonest."""
    shown, problem = [policy, *[solving.optimum(plant).policy] * request.beside_optimum], problem_of(plant)
    assert isinstance(problem, BeliefProblem)
    own, made = _Plane(problem, request), problem.decisions(policy)
    if own.is_whole:
        actions = [own.asked(each, made) for each in shown]
    else:
        actions = [
            own.commonest(problem.decisions(each) if place else made) for place, each in enumerate(shown)
        ]
    if (np.array(actions) == maps.BLANK).all():
        raise WearlabError(f"No decision is made {own.where}. Give other values in at.")
    remark = own.where if own.is_whole else f"the commonest action {own.where}".strip()
    blank = "cannot occur" if own.is_whole else "not reached"
    return maps.drawn(
        plant.space, maps.Plane(own.x, own.y, own.x_name, own.y_name, actions, remark, blank), request
    )
