"""A user's own function or agent, as a policy whose every answer is checked."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import PolicyError, suggest
from wearlab.core.policies.observations import Space
from wearlab.core.policies.policy import Policy

_PROBES = 20_000  # observations asked one at a time, which takes some tens of milliseconds
_ROW_SUM = 1e-4  # how far probabilities may be from summing to one: ample for single precision


def _numbers(answer: Any) -> Floats:
    try:
        return np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise PolicyError(f"The policy must return numbers, but returned {str(answer)[:60]}.") from None


def _checked_actions(answer: Any, rows: int, space: Space) -> Ints:
    actions = _numbers(answer)
    if actions.shape not in ((), (rows,), (rows, 1)):
        raise PolicyError(
            f"The policy returned shape {actions.shape} for {rows} observations. Return one action for "
            "each, or evaluate with stochastic=True to score a row of probabilities for each."
        )
    wrong = ~np.isin(actions, np.arange(len(space.actions)))
    if wrong.any():
        raise PolicyError(
            f"The policy returned the action {actions[wrong].flat[0]:g}. "
            f"Actions here are the whole numbers from 0 to {len(space.actions) - 1}."
        )
    return np.broadcast_to(actions.reshape(-1), rows).astype(np.int64)


def _checked_probabilities(answer: Any, rows: int, space: Space) -> Floats:
    chances, shape = _numbers(answer), (rows, len(space.actions))
    if chances.shape not in (shape, shape[1:]):
        raise PolicyError(
            f"With stochastic=True the policy must return a row of {shape[1]} probabilities for each "
            f"observation, shape {shape}; it returned shape {chances.shape}."
        )
    totals = chances.sum(axis=-1, keepdims=True)
    if not ((chances >= 0).all() and (abs(totals - 1) < _ROW_SUM).all()):
        raise PolicyError("Each row of action probabilities must be non-negative and sum to one.")
    return np.broadcast_to(chances / totals, shape)


def _argument_names(function: Callable[..., Any], fields: list[str]) -> list[str]:
    parameters = inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
    for parameter in parameters:
        open_ended = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if parameter.name not in fields and parameter.default is parameter.empty and not open_ended:
            raise PolicyError(
                f"The policy takes '{parameter.name}', but the observation's fields are "
                f"{', '.join(fields)}. {suggest(parameter.name, fields)}"
            )
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        return fields
    return [parameter.name for parameter in parameters if parameter.name in fields]


class FunctionPolicy(Policy):
    """A function whose arguments are named after the observation's fields."""

    def __init__(self, space: Space, function: Callable[..., Any]) -> None:
        self.space, self._function = space, function
        self._names = _argument_names(function, space.grid.fields)

    def _ask(self, observations: Floats) -> Any:
        named = self.space.grid.named(observations)
        fields = {name: named[name] for name in self._names}

        def each(rows: Iterable[int]) -> list[Any]:
            return [self._function(**{name: values[row] for name, values in fields.items()}) for row in rows]

        try:
            answer = self._function(**fields)
        except (ValueError, TypeError):  # written with `if`, `and` or `int()`, for one observation at a time
            return each(range(len(observations)))
        # One answer for all is a constant, or comes of a sum or a maximum meant for one observation.
        probes = range(0, len(observations), len(observations) // _PROBES + 1)
        if np.isscalar(answer) and fields and any(other != answer for other in each(probes)):
            return each(range(len(observations)))
        return answer

    def act(self, observations: Floats) -> Ints:
        return _checked_actions(self._ask(observations), len(observations), self.space)

    def probabilities(self, observations: Floats) -> Floats:
        return _checked_probabilities(self._ask(observations), len(observations), self.space)


class AgentPolicy(Policy):
    """An object with Stable-Baselines3's `predict`, which is given the environment's observations."""

    def __init__(self, space: Space, agent: Any) -> None:
        self.space, self._agent = space, agent
        shape = getattr(getattr(agent, "observation_space", None), "shape", None)
        count = getattr(getattr(agent, "action_space", None), "n", None)
        if shape not in (None, (len(space.grid.axes),)) or count not in (None, len(space.actions)):
            raise PolicyError(
                f"The agent takes observations of shape {shape} and has {count} actions, but this scenario "
                f"has shape ({len(space.grid.axes)},) and {len(space.actions)}. Train it on this scenario."
            )

    def _seen(self, observations: Floats) -> Array:
        scaled = self.space.grid.scale(observations)
        normaliser = getattr(self._agent, "get_vec_normalize_env", lambda: None)()
        return scaled if normaliser is None else np.asarray(normaliser.normalize_obs(scaled))

    def act(self, observations: Floats) -> Ints:
        answer = self._agent.predict(self._seen(observations), deterministic=True)
        actions = answer[0] if isinstance(answer, tuple) else answer
        if np.ndim(actions) == 0 and len(observations) > 1:  # it takes one observation at a time
            return np.concatenate([self.act(row[None]) for row in observations])
        return _checked_actions(actions, len(observations), self.space)

    def probabilities(self, observations: Floats) -> Floats:
        network = getattr(self._agent, "policy", self._agent)
        if not hasattr(network, "get_distribution"):
            raise PolicyError(
                "This agent has no action probabilities (no get_distribution). Leave out stochastic=True, "
                "or give a function that returns a row of probabilities for each observation."
            )
        tensor, _ = network.obs_to_tensor(self._seen(observations))
        chances = network.get_distribution(tensor).distribution.probs.detach().cpu().numpy()
        return _checked_probabilities(chances, len(observations), self.space)
