"""A user's function of the observation's fields, as a policy whose every answer is checked."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import PolicyError, suggest
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.belief_grids import BELIEF, BeliefGrid
from wearlab.core.spaces.observations import Grid, Space
from wearlab.core.users_policies.answers import failure, numbers
from wearlab.core.users_policies.call_forms import CallFormProbe, Form
from wearlab.core.users_policies.inner_state import AtTestTime, preserved, spare
from wearlab.core.users_policies.probing import probed, probes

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


def _refuse_hidden(function: Callable[..., Any], grid: Grid) -> None:
    for parameter in _parameters(function):
        if isinstance(grid, BeliefGrid) and parameter.name in grid.hidden:
            raise PolicyError(
                f"The policy takes '{parameter.name}', which is hidden. It may take "
                f"{', '.join(grid.fields)}. {BELIEF}[..., k] is the chance of the k-th hidden value."
            )


class FunctionPolicy(Policy):
    """A function whose arguments are named after the observation's fields, or after any of the `keys`."""

    _is_stored_as_table = True

    def __init__(
        self,
        space: Space,
        function: Callable[..., Any],
        form: Form | None = None,
        keys: Mapping[str, float] | None = None,
    ) -> None:
        self.space, self._function, keys = space, function, keys or {}
        _refuse_hidden(function, space.grid)
        names = _argument_names(function, [*space.grid.fields, *keys])
        self._names = [name for name in names if name not in keys]
        self._keys = {name: keys[name] for name in names if name in keys}
        self._verdicts: dict[bool, str | None] = {}  # by `is_randomised`, shared with that twin
        self._at_test_time = AtTestTime(function)
        self._form = form or self._found_form()
        self.one_at_a_time = self._form is not Form.BATCH

    @property
    def fields_read(self) -> list[str]:
        return self._names

    def _twin(self, form: Form) -> "FunctionPolicy":
        with self._at_test_time:
            return FunctionPolicy(self.space, spare(self._function), form, self._keys)

    def _fields(self, observations: Floats) -> dict[str, Array]:
        named = self.space.grid.named(observations)
        keys = {name: np.full(len(observations), value) for name, value in self._keys.items()}
        return {name: named[name] for name in self._names} | keys

    def _by_row(self, answer: Floats, rows: int) -> Floats:
        """Actions or probabilities, with any constant repeated. It raises if the shape fits neither."""
        actions = self.space.action_set
        if answer.shape in ((), (actions.width,)) and not actions.is_vector:
            answer = np.broadcast_to(answer, (rows, *answer.shape))
        shapes = ((rows, actions.width), (rows, *actions.shape, max(actions.sizes)))
        if not (actions.fits(answer.shape, rows) or answer.shape in shapes):
            raise PolicyError(f"The policy returned shape {answer.shape} for {rows} observations.")
        return answer.reshape(rows, -1)

    def _found_form(self) -> Form:
        """`levels[0]` or `count.max()` may be meant for one observation, and yet give a batch an answer."""
        twin, observations = self._twin(Form.BATCH), probes(self.space.grid)

        def ask(form: Form, rows: Ints) -> Floats:
            return self._by_row(twin._in_form(form, observations[rows]), len(rows))

        with preserved(twin._function):
            verdict = CallFormProbe(ask, len(observations), twin._function).verdict(
                "The policy", of_fields=True
            )
        return verdict.form or Form.BATCH

    def _in_form(self, form: Form, observations: Floats) -> Floats:
        """Each call gets arrays of its own, which it may edit."""
        fields, rows = self._fields(observations), range(len(observations))
        with self._at_test_time:
            if form is Form.BATCH:
                return numbers(self._function(**fields))
            if form is Form.SINGLE:
                singles = ({name: values[row] for name, values in fields.items()} for row in rows)
                return numbers([numbers(self._function(**each)) for each in singles])
            ones = ({name: values[row : row + 1] for name, values in fields.items()} for row in rows)
            return np.concatenate([numbers(self._function(**each)) for each in ones])

    def _all_at_once(self, observations: Floats) -> Floats | None:
        """None if the function shows only now that it is written for one observation at a time."""
        try:
            answer = self._in_form(Form.BATCH, observations)
        except (ValueError, TypeError):  # written with `if`, `and` or `int()`
            return None
        # One answer for all is a constant, or comes of a sum, a maximum or a draw meant for one observation.
        sample = observations[:: len(observations) // _PROBES + 1]
        if not answer.ndim and len(sample) > 1 and (self._in_form(Form.SINGLE, sample) != answer).any():
            return None
        return answer

    def _ask(self, observations: Floats) -> Floats:
        try:
            if self._form is Form.BATCH:
                if (answer := self._all_at_once(observations)) is not None:
                    return answer
                self._form, self.one_at_a_time = Form.SINGLE, True
            return self._in_form(self._form, observations)
        except PolicyError:
            raise
        except Exception as error:
            raise failure("The policy", error) from error

    def act(self, observations: Floats) -> Ints:
        return self.space.action_set.checked(self._ask(observations), len(observations))

    def probabilities(self, observations: Floats) -> Floats:
        return self.space.action_set.checked_probabilities(self._ask(observations), len(observations))

    def why_no_table(self) -> str | None:
        if self.is_randomised not in self._verdicts:
            twin = self._twin(self._form)
            with preserved(twin._function):
                self._verdicts[self.is_randomised] = probed(twin.randomised() if self.is_randomised else twin)
            self.one_at_a_time |= twin.one_at_a_time
        return self._verdicts[self.is_randomised]
