"""A user's own policies and learners in a study."""

import os
import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wearlab.agents import given_policies, learners
from wearlab.agents.heuristics import heuristics
from wearlab.core.errors import PolicyError, WearlabError
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.teams import Member
from wearlab.core.policy_files.loading import load_policy
from wearlab.core.spelling import one_of, spelt_as
from wearlab.core.users_code import loading, ownership, readings, sources
from wearlab.core.users_code.fingerprints import Fingerprint
from wearlab.core.users_code.imports import Imports
from wearlab.core.users_code.readings import Digests
from wearlab.core.users_policies.inner_state import preserved, spare
from wearlab.core.users_policies.probing import probes
from wearlab.core.users_policies.views import Transform
from wearlab.envs import labels, origins
from wearlab.envs.scales import Training
from wearlab.experiments.studies.entrants import Agents, Entrants, by_name
from wearlab.systems.families import load_one_plant
from wearlab.systems.scenario import Scenario

LEARNER_STEPS = 1_000_000  # for a user's learner by default: minutes for one in Python


@dataclass(eq=False)
class Entry:
    """A policy, or a function learn(scenario, seed, steps) that returns one."""

    name: str
    thing: Any
    learns: bool = False
    imports: Imports = field(default_factory=Imports)
    files: Digests = field(default_factory=dict)  # of the user's, that went into making it
    is_remote: bool = False  # its jobs may run on a machine that lacks those files
    transform: Transform | None = None  # this and the next are as for `evaluate`
    trained_on: Scenario | None = None

    @property
    def _content(self) -> tuple[Any, Transform | None, Scenario | None]:
        return self.thing, self.transform, self.trained_on

    @property
    def is_code(self) -> bool:
        return not isinstance(self.thing, str | Policy)

    @property
    def folders(self) -> list[str]:
        return readings.users_folders(self.imports.folders)

    @cached_property
    def fingerprint(self) -> Fingerprint:
        with self.imports:
            return Fingerprint(self._content if self.transform or self.trained_on else self.thing)

    def _pickled(self) -> bytes:
        from wearlab.core.users_code.sending import pickled_by_value

        try:
            return pickled_by_value(self._content, self.fingerprint.modules)
        except Exception as error:
            raise WearlabError(
                f"'{self.name}' cannot be sent to another process ({error}). Run with one job and no "
                "scheduler."
            ) from None

    @cached_property
    def _sent(self) -> "SentEntry":
        with self.imports:
            folders, contents = self.imports.folders, None
            if self.is_remote and self.is_code:
                folders = list(dict.fromkeys([*folders, *ownership.search_folders()]))
                contents = sources.packed(folders)
            return SentEntry(self.name, self._pickled(), self.learns, self.files, folders, contents)

    def __reduce__(self) -> tuple[Any, ...]:
        return SentEntry, tuple(vars(self._sent).values())

    @contextmanager
    def in_job(self) -> Iterator["Entry"]:
        """A policy is copied and put back, so that no job's memory or random numbers depend on another's.

        Once the job has ended, the `files` of its entry include all that it read.
        """
        is_copied = not (self.learns or isinstance(self.thing, origins.Origin))
        with self.imports, preserved(None if self.learns else self.thing, self.transform):
            with readings.recording(self.folders) if self.is_code else nullcontext(Digests()) as read:
                own = replace(self, thing=spare(self.thing) if is_copied else self.thing)
                yield own
            own.files = read | self.files

    def policy(self, plant: Scenario, given: Any) -> Policy:
        """`given` is its policy, or one that its learner has made."""
        return given_policies.resolve(plant, given, self.transform, self.trained_on)


@dataclass(frozen=True)
class SentEntry:
    """An entry in a worker. It is unpickled inside its job, so that a failure there is only that job's."""

    name: str
    pickled: bytes
    learns: bool
    files: Digests
    folders: list[str]
    contents: dict[str, bytes] | None  # of the Python files in those folders, if the worker may lack them

    @contextmanager
    def in_job(self) -> Iterator[Entry]:
        with ExitStack() as stack:
            folders: Sequence[str] = self.folders
            if self.contents is not None:
                folders = stack.enter_context(sources.unpacked(self.contents, folders))
            imports = Imports(folders)
            with imports:
                thing, transform, trained_on = pickle.loads(self.pickled)
            entry = Entry(self.name, thing, self.learns, imports, self.files, False, transform, trained_on)
            yield stack.enter_context(entry.in_job())


def source_of(entry: Entry, plant: Scenario) -> str:
    """What a stored result must have come from. A policy's answers also show a file that it reads."""
    digest, answers = entry.fingerprint.digest, None
    if not entry.learns and not isinstance(entry.thing, str):
        with entry.imports, preserved(entry.thing, entry.transform), suppress(PolicyError):
            policy = entry.policy(plant, spare(entry.thing))
            answers = None if policy.why_no_table() else np.asarray(policy.act(probes(plant.grid)))
    return digest + Fingerprint(answers).digest


def _loaded_entry(name: str, given: Any, learns: bool = False) -> Entry:
    imports = loading.imports_of(given)
    with imports, readings.recording(readings.users_folders(imports.folders)) as files:
        thing = loading.defined(given)
    return Entry(name, thing, learns, imports, files)


def _at_home(origin: origins.Origin, home: Scenario | None) -> origins.Origin:
    if home is None or origin.training.plants:
        return origin
    return replace(origin, training=Training((labels.label_of(home),), is_stated=True))


def _portable(entry: Entry, plants: Sequence[Scenario], home: Scenario | None) -> Any:
    """The policy as a job takes it: a file's content, or an agent with what is known of its training."""
    thing, transform = entry.thing, entry.transform
    if (transform or entry.trained_on) and not _is_agent(entry, plants, transform is not None):
        entry.policy(plants[0], thing)  # which refuses them
    text = thing if isinstance(thing, str) else ""
    is_rule = any(given_policies.is_rule(plant, text) for plant in plants)
    is_file = not is_rule and os.path.isfile(text) and not text.endswith(".py")
    if is_file or isinstance(thing, os.PathLike):
        return load_policy(thing)
    if given_policies.is_agent(plants[0], thing, transform is not None):
        return _at_home(origins.origin_of(thing, transform), home)
    if not (isinstance(thing, Policy) or callable(thing) or is_rule):
        entry.policy(plants[0], thing)  # refuses it with the mend, unless it is a team's
    if isinstance(thing, Mapping):
        return {
            member.name: _portable_member(member, thing[member.name], transform, home)
            for member in plants[0].team
        }
    return thing


def _portable_member(member: Member, given: Any, transform: Transform | None, home: Scenario | None) -> Any:
    with loading.loaded(given) as thing:
        origin = given_policies.member_origin(member, thing, transform)
    if origin is None or (loading.is_reference(given) and (origin.training.plants or not home)):
        return given  # the job loads a file itself, and so gets the modules beside it
    return _at_home(origin, home)


def _is_agent(entry: Entry, plants: Sequence[Scenario], transformed: bool) -> bool:
    """Or a team, which may have some."""
    return isinstance(entry.thing, Mapping) or given_policies.is_agent(plants[0], entry.thing, transformed)


def _with_options(entries: list[Entry], entrants: Entrants, plants: Sequence[Scenario]) -> Iterator[Entry]:
    names, taught = [each.name for each in entries], [each.name for each in entries if each.learns]
    transformed = entrants.transform is not None
    agents = [each.name for each in entries if not each.learns and _is_agent(each, plants, transformed)]
    transforms = by_name("transform", entrants.transform, names, agents, taught)
    homes = by_name("trained_on", entrants.trained_on, names, agents, taught)
    for entry in entries:
        transform = _loaded_entry(entry.name, transforms.get(entry.name))
        if not (transform.thing is None or callable(transform.thing)):
            raise PolicyError("transform must be a function of a batch of observations.")
        home = load_one_plant(homes[entry.name]) if entry.name in homes else None
        yield replace(entry, transform=transform.thing, trained_on=home, files=entry.files | transform.files)


def _for_jobs(entry: Entry, plants: Sequence[Scenario], home: Scenario | None) -> Entry:
    if entry.learns:
        return entry
    with entry.imports, preserved(entry.thing, entry.transform):
        return replace(entry, thing=_portable(entry, plants, home))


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
    entrants: Entrants, plants: Sequence[Scenario], is_remote: bool, home: Scenario | None = None
) -> tuple[list[str], list[Entry]]:
    """The names of our own that are asked for, and the user's entries.

    An agent that does not show where it was trained keeps the scale of `home`.
    """
    known = [
        "optimal",
        *dict.fromkeys(name for plant in plants for name in heuristics(plant)),
        *learners.LEARNERS,
    ]
    if not isinstance(policies := entrants.policies or {}, Mapping):
        raise WearlabError('Give each policy a name, as in policies={"mine": policy}.')
    names, entries = [], [_loaded_entry(name, each) for name, each in policies.items()]
    for name, given in _named(entrants.agents or ()):
        if given is not None and callable((entry := _loaded_entry(name, given, learns=True)).thing):
            entries.append(entry)
        elif given is None or spelt_as(name, known):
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
    entries = [_for_jobs(each, plants, home) for each in _with_options(entries, entrants, plants)]
    return list(dict.fromkeys(names)), [replace(entry, is_remote=is_remote) for entry in entries]
