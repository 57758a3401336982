"""A model's parts at addresses that loops can call: compiled if possible, and always in Python too."""

import warnings
from collections.abc import Hashable, Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from wearlab.core import compiling, pointers
from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError, ScenarioError, SlowModelWarning
from wearlab.core.steps.blame import SourceLine
from wearlab.core.steps.chance import ALL_CALLS, DRAW, Replayed
from wearlab.core.steps.compiled import trial
from wearlab.core.steps.compiled.audit import Auditor, Run
from wearlab.core.steps.compiled.laws import PackedLaw
from wearlab.core.steps.compiled.queries import Queries
from wearlab.core.steps.compiled.questions import ASK, KNOWN, PART, POSITION, SCRIPT, Relayed
from wearlab.core.steps.compiler.draws import ANSWER
from wearlab.core.steps.compiler.flow import when
from wearlab.core.steps.compiler.handwritten import QUESTION, Memory, defined, give
from wearlab.core.steps.compiler.linking import (
    BUILT_IN_KEYS,
    Definition,
    MachineCode,
    machine_code,
    module_of,
)
from wearlab.core.steps.compiler.outside import Outside
from wearlab.core.steps.compiler.parts import Compiler, PreludeCompiler
from wearlab.core.steps.compiler.words import ADDRESS, FLOAT, WHOLE, Word, attempt, call_address, load, store
from wearlab.core.steps.own_step import ALLOWS, ENDS, SETTLE, START, STEP, OwnStep, differences, part_name
from wearlab.core.steps.reach import plain_function
from wearlab.core.users_code.ownership import names_in

_KEPT = 32  # programs, each for one set of keys
SLOWDOWN = 500  # of a step in plain Python, against a compiled one; measured on a lost-sales model
_MANY_HANDOVERS = 50_000  # which take Python a few seconds
_NOT_COMPILED = "This cannot be compiled. Keep to numbers, lists, NumPy arrays, loops and plain functions."
_DIFFERS = "Compiled, this gives other results."
_HANDS_OVER = (
    "This often meets what only Python can do: an exception that is caught, a whole number beyond 2**53, a "
    'result that is not finite, or a tie in an argsort without kind="stable".'
)


class Addresses(NamedTuple):
    """Zero for a part that the model lacks."""

    start: int
    step: int
    advance: int
    allows: int
    ends: int
    settle: int


def _write_answer(chance: Word, *question: Word) -> None:
    """See `questions`."""
    position = load(WHOLE, chance, POSITION)

    def from_script() -> None:
        store(position + 1, chance, POSITION)
        give(load(FLOAT, load(ADDRESS, chance, SCRIPT), position))

    when(position < load(WHOLE, chance, KNOWN), from_script)
    give(call_address(load(ADDRESS, chance, ASK), chance, *question))


def attempt_part(part: int, stage: Word, *room: Memory) -> tuple[Word, Word]:
    """In a fused loop. `room` has the arguments of `PART` that follow the keys."""
    addresses = (each.address for each in room)
    return attempt(Word(ADDRESS, f"@{part_name(part)}"), stage, BUILT_IN_KEYS, *addresses)


_SCRIPTED_OR_ASKED = defined(_write_answer, QUESTION)


class Program:
    """`addresses` has those of the parts; `in_python` stands in for any of them.

    `handovers` counts the runs that compiled code has left to Python.
    """

    def __init__(self, own: OwnStep, audit_share: float = 1.0) -> None:
        """Many models with one code may each have only a share of the usual audit."""
        self.own, self.tried, self.audit_share = own, trial.walk(own, audit_share), audit_share
        self._laws: set[PackedLaw] = set()
        self._callback = pointers.Callback(self._in_python, PART)
        self.in_python = self._callback.address
        self.endless_instant = pointers.Callback(self._refuse_instant, (int, int))
        self._no_default = pointers.Callback(self._refuse_state, (int,))
        self.warnings: list[str] = []
        self.handovers = 0
        self.audited: set[Hashable] = set()  # the listings that have passed, by their sizes
        self._parts = [STEP, *[START] * ("start" in own.reach.methods), *[0] * bool(own.layout.stages)]
        self._parts += [part for part in (ALLOWS, ENDS, SETTLE) if getattr(own.layout.has, part_name(part))]
        self._compiler = Compiler(own.model, own.layout)  # which holds what the code reads
        self._code: dict[int, MachineCode] = {}
        self._distrusted: set[int] = set()  # their code stays, as a simulation may have its address
        self._definitions: dict[str, Definition] = {}  # by the part's name
        for part, found in self._compiler.definitions(self._parts).items():
            if isinstance(found, Definition):
                self._definitions[part_name(part)] = found
                self._code[part] = machine_code(module_of(found, {ANSWER: _SCRIPTED_OR_ASKED}))
            else:
                self._warn(part, _NOT_COMPILED, self._line_of(found))
        self.keys = self._compiler.outside.finish()
        self._auditor = Auditor(self.keys, self._compiler.outside.laws, own.layout)
        self._check_trial()

    def _is_compiled(self, part: int) -> bool:
        return part in self._code and part not in self._distrusted

    def _address(self, part: int) -> int:
        return self._code[part].address if self._is_compiled(part) else self.in_python * (part in self._parts)

    @property
    def addresses(self) -> Addresses:
        return Addresses(*map(self._address, (START, STEP, 0, ALLOWS, ENDS, SETTLE)))

    @property
    def queries(self) -> Queries:
        allows, ends, settle = map(self._address, (ALLOWS, ENDS, SETTLE))
        sizes = np.array(self.own.layout.action_set.sizes, np.int64)
        return Queries(allows, ends, settle, self.in_python, self._no_default.address, self.keys, sizes)

    @property
    def constants(self) -> list[Floats]:
        """The arrays that the compiled parts read."""
        return self._compiler.outside.arrays

    def fused(self, loop: Definition, answer: Definition) -> MachineCode:
        """A loop with this model's keys and parts inside it, and this function to answer their questions."""
        parts = {name: each for name, each in self._definitions.items() if f"@{name}(" in loop.text}
        return machine_code(module_of(loop, {**parts, ANSWER: answer}, self._compiler.outside.words))

    @cached_property
    def _prelude(self) -> tuple[MachineCode, int, Compiler] | None:
        compiler = PreludeCompiler(self.own.model, self.own.layout)
        if not isinstance(found := compiler.definitions([STEP])[STEP], Definition):
            return None
        return (
            machine_code(module_of(found, {ANSWER: _SCRIPTED_OR_ASKED})),
            compiler.outside.finish(),
            compiler,
        )

    @property
    def prelude(self) -> tuple[int, int]:
        """The addresses of the step as far as its `situations`, and of that code's keys; or zeros."""
        return (self._prelude[0].address, self._prelude[1]) if self._prelude else (0, 0)

    @cached_property
    def _forgiving(self) -> pointers.Callback:
        def answer(*arguments: int) -> float:
            try:
                return self._in_python(*arguments)
            except ScenarioError:
                return 0.0

        return pointers.Callback(answer, PART)

    @property
    def forgiving_queries(self) -> Queries:
        """For states that the plant may never reach. Where `allows` fails, the action is not allowed."""
        queries, address = self.queries, self._forgiving.address
        return queries._replace(
            allows=queries.allows if self._is_compiled(ALLOWS) else address, in_python=address
        )

    @property
    def is_slow(self) -> bool:
        """In a part that runs at every decision."""
        return self.in_python in map(self._address, (STEP, 0, ALLOWS, ENDS))

    @property
    def may_draw(self) -> bool:
        """Python may take a branch that the compiler never saw, such as an except clause."""
        calls = set(ALL_CALLS[DRAW:])
        is_named = any(calls.intersection(names_in(each.__code__)) for each in self.own.reach.functions)
        return is_named or bool(self._compiler.outside.laws) or self.in_python in self.addresses

    def _line_of(self, error: Exception) -> SourceLine | None:
        """The deepest of the user's."""
        files = {function.__code__.co_filename for function in self.own.reach.functions}
        return next((SourceLine(*place) for place in getattr(error, "places", ()) if place[0] in files), None)

    def _warn(self, part: int, reason: str, line: SourceLine | None = None) -> None:
        function = self.own.function(part)
        line = line or SourceLine.first_of(plain_function(function) or function)
        self.warnings.append(
            f"{line}: {reason} So {part_name(part)} runs in plain Python, which is right but about "
            f"{SLOWDOWN} times slower.{line.quoted}"
        )
        warnings.warn(self.warnings[-1], SlowModelWarning, stacklevel=2)

    def _distrust(self, part: int, reason: str) -> None:
        self._distrusted.add(part)
        self._warn(part, reason)

    def _verdict(self, run: Run) -> bool | None:
        part = min(run.stage, 0)
        verdict = self._auditor.verdict(self._code[part].address, run) if self._is_compiled(part) else True
        if verdict is False:
            self._distrust(part, _DIFFERS)
            differences[self.own.fingerprint] += 1
        return verdict

    def _check_trial(self) -> None:
        """A part that hands over most runs is as slow as Python, so the limits must take it for that."""
        for part in self._parts:
            verdicts = [self._verdict(run) for run in self.tried if min(run.stage, 0) == part]
            if self._is_compiled(part) and 2 * verdicts.count(None) > len(verdicts):
                self._distrust(part, _HANDS_OVER)

    def passes_audit(self, runs: Iterable[Run]) -> bool:
        """A part that differs from Python in one of these is run by Python from now on."""
        return False not in [self._verdict(run) for run in runs]

    @property
    def outside(self) -> Outside:
        return self._compiler.outside

    def _in_python(self, stage: int, _: int, *room: int) -> float:
        return self.run_in_python(self.own, stage, *room)

    def run_in_python(
        self, own: OwnStep, stage: int, before: int, action: int, after: int, tallies: int, chance: int
    ) -> float:
        """A part of this model, or of one that differs only in its keys' values."""
        layout = own.layout
        if self._is_compiled(min(stage, 0)):
            self.handovers += 1
            if self.handovers == _MANY_HANDOVERS:
                self._warn(min(stage, 0), _HANDS_OVER)
        entries = pointers.words_at(action, len(layout.entries))[:]
        values = pointers.doubles_at(before, len(layout.spans))[:]
        answering = Relayed(chance, self._laws) if stage >= START else Replayed(())
        outcome = own.run(stage, values, entries, answering)
        pointers.doubles_at(after, len(values))[:] = outcome.values
        pointers.doubles_at(tallies, len(outcome.tallies))[:] = outcome.tallies
        return outcome.time

    def _refuse_state(self, values: int) -> float:
        raise self.own.no_default_action(pointers.doubles_at(values, len(self.own.layout.spans))[:])

    def _refuse_instant(self, values: int, action: int) -> float:
        layout = self.own.layout
        entries = pointers.words_at(action, len(layout.entries))[:]
        raise self.own.endless_instant(pointers.doubles_at(values, len(layout.spans))[:], entries)


@lru_cache(maxsize=_KEPT)
def program_of(own: OwnStep) -> Program:
    if compiling.IS_OFF:
        raise NoExactModelError(
            "With NUMBA_DISABLE_JIT set, a model runs only on the simpy engine. Unset it."
        )
    return Program(own)


def slow_step_warnings(own: OwnStep) -> list[str]:
    try:
        return list(program_of(own).warnings)
    except (NoExactModelError, ScenarioError):  # which only the SimPy engine can have got past
        return []
