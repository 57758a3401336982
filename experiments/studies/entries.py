"""A user's own policies and learners in a study."""

import os
import pickle
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wearlab.agents import learners, naming
from wearlab.agents.heuristics import heuristics
from wearlab.core.errors import PolicyError, WearlabError
from wearlab.core.policies.answers import failure
from wearlab.core.policies.loading import load_policy
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.probing import probes, spare
from wearlab.core.spelling import one_of, plain_name
from wearlab.envs import labels, origins
from wearlab.experiments.studies.fingerprints import Fingerprint
from wearlab.systems.scenario import Scenario

Agents = str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]]
LEARNER_STEPS = 1_000_000  # for a user's learner by default: minutes for one in Python


@dataclass(eq=False)
class Entry:
    """A policy, or a function learn(scenario, seed, steps) that returns one."""

    name: str
    thing: Any
    learns: bool = False

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint(self.thing)

    @cached_property
    def packed(self) -> bytes:
        """With the user's own modules by value, as a worker may not have their files."""
        import cloudpickle

        own = self.fingerprint.modules - {"__main__"} - cloudpickle.list_registry_pickle_by_value()
        modules = [sys.modules[name] for name in own if name in sys.modules]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return bytes(cloudpickle.dumps(self.thing))
        except Exception as error:
            raise WearlabError(
                f"'{self.name}' cannot be sent to another process ({error}). Run with one job and no "
                "scheduler."
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Sent, (self.name, self.packed, self.learns)

    def fresh(self) -> Any:
        """A copy for one job, so that no job's memory or random numbers depend on another's."""
        return self.thing if self.learns or isinstance(self.thing, origins.Origin) else spare(self.thing)

    def policy_on(self, plant: Scenario, seed: int | None, steps: int | None) -> Policy:
        thing = self.fresh()
        if not self.learns:
            return naming.resolve(plant, thing)
        try:
            learned = thing(plant, seed, steps)
        except WearlabError:
            raise
        except Exception as error:
            raise failure(self.name, error) from error
        return naming.resolve(plant, learned)


class _Sent(Entry):
    """An entry in a worker. It is unpickled inside its job, so that a failure there is only that job's."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Sent, (self.name, self.thing, self.learns)

    def fresh(self) -> Any:
        return pickle.loads(self.thing)


def source_of(entry: Entry, plant: Scenario) -> str:
    """What a stored result must have come from. A policy's answers also show a file that it reads."""
    answers = None
    if not entry.learns and not isinstance(entry.thing, str):
        try:
            policy = naming.resolve(plant, spare(entry.thing))
            answers = None if policy.why_no_table() else np.asarray(policy.act(probes(plant.grid)))
        except PolicyError:
            pass
    return entry.fingerprint.digest + Fingerprint(answers).digest


def _policy_entry(name: str, given: Any, plants: Sequence[Scenario], home: Scenario | None) -> Entry:
    thing = naming.loaded(given)
    known = ["optimal", *(rule for plant in plants for rule in heuristics(plant))]
    text = thing if isinstance(thing, str) else ""
    is_name, is_limits = plain_name(text) in known, text.strip().lower().startswith("limits:")
    is_file = not is_name and os.path.isfile(text) and not text.endswith(".py")
    if is_file or isinstance(thing, os.PathLike):
        thing = load_policy(thing)
    elif naming.is_agent(plants[0], thing):
        thing = origins.origin_of(thing)
        if home and not thing.labels:
            thing = replace(thing, labels=(labels.label_of(home),))
    elif not (isinstance(thing, Policy) or callable(thing) or is_name or is_limits):
        naming.resolve(plants[0], thing)  # which refuses it, with the mend
    return Entry(name, thing)


def _named(agents: Agents) -> list[tuple[str, Any]]:
    """Each name, with the user's learner if it is one."""
    parts = (
        agents.split(",") if isinstance(agents, str) else [agents] if isinstance(agents, Mapping) else agents
    )
    pairs: list[tuple[str, Any]] = []
    for part in parts:
        if isinstance(part, Mapping):
            pairs += part.items()
        elif not isinstance(part, str):
            raise WearlabError('Give your learner a name, as in agents={"mine": learn}.')
        elif part.strip():
            name, _, reference = part.partition("=")
            pairs.append((name.strip(), reference or None))
    return pairs


def read_entries(
    agents: Agents | None,
    policies: Mapping[str, Any] | None,
    plants: Sequence[Scenario],
    home: Scenario | None = None,
) -> tuple[list[str], list[Entry]]:
    """The names of our own that are asked for, and the user's entries.

    An agent that does not show where it was trained keeps the scale of `home`.
    """
    known = [
        "optimal",
        *dict.fromkeys(name for plant in plants for name in heuristics(plant)),
        *learners.LEARNERS,
    ]
    if not isinstance(policies or {}, Mapping):
        raise WearlabError('Give each policy a name, as in policies={"mine": policy}.')
    names, entries = [], [_policy_entry(name, each, plants, home) for name, each in (policies or {}).items()]
    for name, given in _named(agents or ()):
        if callable(learn := naming.loaded(given)):
            entries.append(Entry(name, learn, learns=True))
        elif given is None or plain_name(name) in known:
            names.append(one_of(name, known, "agent"))
        else:
            raise WearlabError(
                f"The learner '{name}' must be a function learn(scenario, seed, steps), or file.py:function."
            )
    taken = set(known)
    for entry in entries:
        if not isinstance(entry.name, str) or not entry.name.strip() or entry.name in taken:
            raise WearlabError(
                f"The name {entry.name!r} is empty, or already that of another row. Choose another."
            )
        taken.add(entry.name)
    return list(dict.fromkeys(names)), entries
