"""A user's function of the observation's fields, as a policy whose every answer is checked."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import PolicyError, suggest
from wearlab.core.policies.answers import failure, numbers
from wearlab.core.policies.observations import Space
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.probing import probed, probes, spare

_PROBES = 20_000  # observations asked one at a time, which takes some tens of milliseconds
_WHOLE_OBSERVATION = ("obs", "observation", "observations")


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(getattr(function, "pyfunc", function)).parameters.values())
    except (TypeError, ValueError):
        raise PolicyError(
            "The policy's arguments cannot be read. Call it from a function of your own."
        ) from None


def _required(function: Callable[..., Any]) -> list[str]:
    return [
        each.name
        for each in _parameters(function)
        if each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def takes_observations(function: Callable[..., Any], fields: list[str], transformed: bool) -> bool:
    """Whether it is written for an environment's observations, and not for fields in natural units."""
    required = _required(function)
    return (
        len(required) == 1
        and required[0] not in fields
        and (transformed or required[0] in _WHOLE_OBSERVATION)
    )


def _argument_names(function: Callable[..., Any], fields: list[str]) -> list[str]:
    for name in _required(function):
        if name not in fields:
            raise PolicyError(
                f"The policy takes '{name}', but the observation's fields are {', '.join(fields)}. "
                f"{suggest(name, fields)} For the environment's scaled observations, name the argument obs."
            )
    parameters = _parameters(function)
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        return fields
    return [parameter.name for parameter in parameters if parameter.name in fields]


class FunctionPolicy(Policy):
    """A function whose arguments are named after the observation's fields."""

    def __init__(self, space: Space, function: Callable[..., Any]) -> None:
        self.space, self._function = space, function
        self._names = _argument_names(function, space.grid.fields)
        self._verdicts: dict[bool, str | None] = {}
        self.one_at_a_time = space.action_set.is_vector and self._is_written_for_one()

    def _fields(self, observations: Floats) -> dict[str, Array]:
        named = self.space.grid.named(observations)
        return {name: named[name] for name in self._names}

    def _is_written_for_one(self) -> bool:
        """With a vector of actions, `levels[0]` can give an answer of the right shape on a batch too."""
        actions, observations = self.space.action_set, probes(self.space.grid)
        function, fields, rows = spare(self._function), self._fields(observations), len(observations)
        try:
            singly = numbers(
                [function(**{name: each[row] for name, each in fields.items()}) for row in range(rows)]
            )
        except Exception:
            return False
        if not (
            actions.fits(singly.shape, rows)
            or singly.shape[1:] in ((actions.width,), (*actions.shape, max(actions.sizes)))
        ):
            return False
        try:
            batch, again = (numbers(function(**self._fields(observations))) for _ in range(2))
        except Exception:
            return True
        is_random = not np.array_equal(batch, again)
        return batch.shape != singly.shape or not (is_random or np.allclose(batch, singly))

    def _each(self, fields: dict[str, Array], rows: Iterable[int]) -> list[Any]:
        return [self._function(**{name: values[row] for name, values in fields.items()}) for row in rows]

    def _all_at_once(self, fields: dict[str, Array], rows: int) -> Any:
        """None if the function is written for one observation at a time."""
        try:
            answer = self._function(**fields)
        except (ValueError, TypeError):  # written with `if`, `and` or `int()`
            return None
        # One answer for all is a constant, or comes of a sum, a maximum or a draw meant for one observation.
        sample = range(0, rows, rows // _PROBES + 1)
        if np.isscalar(answer) and rows > 1 and any(other != answer for other in self._each(fields, sample)):
            return None
        return answer

    def _ask(self, observations: Floats) -> Any:
        fields = self._fields(observations)
        try:
            if (
                not self.one_at_a_time
                and (answer := self._all_at_once(fields, len(observations))) is not None
            ):
                return answer
            self.one_at_a_time = True
            return self._each(fields, range(len(observations)))
        except Exception as error:
            raise failure("The policy", error) from error

    def act(self, observations: Floats) -> Ints:
        return self.space.action_set.checked(self._ask(observations), len(observations))

    def probabilities(self, observations: Floats) -> Floats:
        return self.space.action_set.checked_probabilities(self._ask(observations), len(observations))

    def why_no_table(self, stochastic: bool = False) -> str | None:
        if stochastic not in self._verdicts:
            twin = FunctionPolicy(self.space, spare(self._function))
            self._verdicts[stochastic] = probed(twin, stochastic)
            self.one_at_a_time |= twin.one_at_a_time
        return self._verdicts[stochastic]
