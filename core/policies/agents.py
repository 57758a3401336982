"""Calling a user's agent: an object with `predict`, a PyTorch module, or a function of the observations."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import PolicyError
from wearlab.core.policies import batches
from wearlab.core.policies.actions import ActionSet
from wearlab.core.policies.answers import failure, numbers

# How an agent takes observations: all at once, in batches of one, or singly.
_BATCH, _BATCH_OF_ONE, _SINGLE = range(3)
_OPTIONS = ("state", "episode_start", "deterministic", "action_masks")  # Stable-Baselines3's


def is_module(thing: Any) -> bool:
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def _check_module(module: Any) -> None:
    nn = sys.modules["torch"].nn
    if type(module).forward is nn.Module.forward and "forward" not in vars(module):
        parts = [name for name, _ in module.named_children()]
        raise PolicyError(
            f"The module {type(module).__name__} has no forward. Give the part of it that maps observations "
            f"to a score for each action{f', one of {parts}' if parts else ''}; or a function of obs."
        )
    if any(isinstance(part, nn.RNNBase | nn.RNNCellBase) for part in module.modules()):
        raise PolicyError(
            "The module is recurrent, so it needs its state carried. Wrap it in an object with "
            "predict(obs, state, episode_start) that returns the actions and the new state, and simulate "
            "that."
        )


def _forward(module: Any, seen: Any) -> Any:
    """As at test time, without dropout; the module's own mode is put back."""
    torch = sys.modules["torch"]
    like = next((each for each in module.parameters() if each.is_floating_point()), torch.zeros(0))
    training = [part for part in module.modules() if part.training]
    try:
        for part in training:
            part.training = False
        with torch.no_grad():
            output = module(torch.as_tensor(seen).to(like))
    finally:
        for part in training:
            part.training = True
    output = output[0] if isinstance(output, tuple) else output
    return getattr(output, "logits", output)


def _accepted(function: Callable[..., Any]) -> set[str]:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {"deterministic"}
    open_ended = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return {name for name in _OPTIONS if name in list(parameters)[1:]} | (
        {"deterministic"} if open_ended else set()
    )


@dataclass
class Memory:
    """What an agent carries from one decision to the next, and is told beside the observations."""

    episode_start: Array | None = None
    action_masks: Array | None = None
    deterministic: bool = True
    states: dict[int | None, Any] = field(default_factory=dict)  # by row; under None, that of all rows

    @property
    def is_used(self) -> bool:
        return any(state is not None for state in self.states.values())


class Agent:
    """Its answer to a batch is an action, or a row of scores, for each observation."""

    def __init__(self, given: Any, actions: ActionSet | None = None) -> None:
        self.given = given
        self._entries = actions.shape if actions else ()
        self._is_network = is_module(given) and not hasattr(given, "predict")
        if self._is_network:
            _check_module(given)
        self.options = set() if self._is_network else _accepted(getattr(given, "predict", given))
        self._form: int | None = None

    @property
    def takes_batches(self) -> bool:
        return self._form in (None, _BATCH)

    def _call(self, seen: Any, memory: Memory, row: int | None, rows: int | slice) -> Floats:
        """For these rows of the batch, whose state is kept under `row`."""
        if self._is_network:
            return numbers(_forward(self.given, batches.picked(seen, rows)))
        told = {name: getattr(memory, name) for name in ("episode_start", "action_masks")}
        options = {name: values[rows] for name, values in told.items() if values is not None}
        options |= {"state": memory.states.get(row), "deterministic": memory.deterministic}
        accepted = {name: value for name, value in options.items() if name in self.options}
        answer = getattr(self.given, "predict", self.given)(batches.picked(seen, rows), **accepted)
        if not isinstance(answer, tuple):
            return numbers(answer)
        if "state" in self.options and len(answer) > 1:
            memory.states[row] = answer[1]
        return numbers(answer[0])

    def _in_form(self, form: int, seen: Any, size: int, memory: Memory) -> Floats:
        if form == _SINGLE:
            return np.array([self._call(seen, memory, row, row) for row in range(size)])
        spans = (
            [(None, slice(None))] if form == _BATCH else [(row, slice(row, row + 1)) for row in range(size)]
        )
        answers = [np.atleast_1d(self._call(seen, memory, *span)) for span in spans]
        if any(len(answer) != size // len(spans) for answer in answers):
            raise PolicyError(
                f"The agent returned shape {answers[0].shape} for {size // len(spans)} observations. "
                "Return an action, or a row of scores, for each."
            )
        return np.concatenate(answers)

    def ask(self, seen: Any, memory: Memory | None = None) -> Floats:
        """The first call finds the form in which it takes observations."""
        memory = memory or Memory()
        size, *widths = np.shape(batches.leaves(seen)[0])
        if memory.episode_start is None:
            memory.episode_start = np.ones(size, dtype=bool)
        forms = [_BATCH, _BATCH_OF_ONE, _SINGLE] if self._form is None else [self._form]
        if size in (*widths, *self._entries):  # then a row of the batch could pass for an answer to all of it
            forms = forms[-1:] + forms[:-1]
        errors = {}
        for form in forms:
            try:
                answer, self._form = self._in_form(form, seen, size, memory), form
                return answer
            except Exception as error:
                errors[form] = error
                memory.states.clear()
        first = errors[min(errors)]
        if isinstance(first, PolicyError):
            raise first
        raise failure("The agent", first) from first

    @property
    def has_distribution(self) -> bool:
        return hasattr(getattr(self.given, "policy", self.given), "get_distribution")

    def probabilities(self, seen: Any, actions: ActionSet) -> Floats:
        """From Stable-Baselines3's distribution, or from the agent's scores as logits."""
        if self.has_distribution:
            network = getattr(self.given, "policy", self.given)
            found = network.get_distribution(network.obs_to_tensor(seen)[0]).distribution
            chances = np.hstack(
                [numbers(each.probs) for each in (found if isinstance(found, list) else [found])]
            )
        elif actions.are_scores(scores := self.ask(seen)):
            chances = actions.softmax(scores)
        else:
            raise PolicyError(
                "This agent has no action probabilities: it has no get_distribution, and returns no row of "
                "logits. Leave out stochastic=True, or give a function of the fields that returns a row of "
                "probabilities for each observation."
            )
        return actions.checked_probabilities(chances, len(chances))
