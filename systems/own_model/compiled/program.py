"""A model's parts at addresses that loops can call: compiled if possible, and always in Python too."""

import hashlib
import os
import re
import warnings
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from wearlab.core import compiling, pointers
from wearlab.core.compile_pipelines import ScalarWhole, pipeline
from wearlab.core.errors import NoExactModelError, ScenarioError, SlowModelWarning
from wearlab.systems.own_model.blame import Line
from wearlab.systems.own_model.compiled import trial
from wearlab.systems.own_model.compiled.entry import Entries, form_of
from wearlab.systems.own_model.compiled.functions import Copies
from wearlab.systems.own_model.compiled.handles import handle
from wearlab.systems.own_model.compiled.laws import PackedLaw
from wearlab.systems.own_model.compiled.memory import Memory
from wearlab.systems.own_model.compiled.questions import ASK, PART, QUESTION, Relayed
from wearlab.systems.own_model.own_step import START, STEP, Outcome, OwnStep, part_name
from wearlab.systems.own_model.reach import plain_function

_ENTRY_OPTIONS = {"error_model": "python", "pipeline_class": pipeline(ScalarWhole)}
_KEPT = 32  # programs, each for one set of keys
_DIGEST_DIGITS = 24
SLOWDOWN = 500  # of a step in plain Python, against a compiled one; measured on a lost-sales model
_ADVICE = "Keep to numbers, NumPy arrays, loops and plain functions."

Compiled = dict[int, int | Line]  # by part: its address, or the line that could not be compiled
_by_digest: dict[str, tuple[Compiled, list[Any]]] = {}  # with the functions, which keep their code alive


def _no_start(model: Any, state: Any, chance: Any) -> None:
    """That of a model which has none."""


def _line_in(error: Exception, own: OwnStep) -> Line | None:
    """The first of the user's that Numba's message names, which is the deepest."""
    files = {
        os.path.basename(each.__code__.co_filename): each.__code__.co_filename for each in own.reach.functions
    }
    for found in re.finditer(r'File "(.+?)", line (\d+)|Raised from (.+?) \((\d+)', str(error)):
        if (name := os.path.basename(found[1] or found[3])) in files:
            return Line(files[name], int(found[2] or found[4]))
    return None


def _compiled_parts(own: OwnStep, memory: Memory, parts: list[int]) -> Compiled:
    form = repr((own.reach.code, form_of(own.layout), memory.members, parts))
    digest = hashlib.sha256(form.encode()).hexdigest()[:_DIGEST_DIGITS]
    if digest in _by_digest:
        return _by_digest[digest][0]
    model = handle(f"model_{digest}", memory.members)
    copies, entries = Copies(own.reach, model, digest), Entries(own.layout, model, digest)
    found: Compiled = {}
    kept: list[Any] = []
    for part in parts:
        function = plain_function(own.reach.methods.get(part_name(part), _no_start))
        try:
            assert function
            entry = entries.of(part, copies.of(function))
            entry.__qualname__ += f"_{digest}"
            kept.append(compiling.compiled(**_ENTRY_OPTIONS)(entry))
            with warnings.catch_warnings(action="ignore"):
                found[part] = pointers.native(kept[-1], PART)
        except Exception as error:
            found[part] = _line_in(error, own) or Line.first_of(own.function(part))
    _by_digest[digest] = (found, kept)
    return found


@cache
def _asker(address: int) -> Any:
    return pointers.caller(address, QUESTION)


def _refuse(*question: float) -> float:
    raise ValueError("The compiled step asks more of chance than the plain one did.")


_NO_ANSWER = pointers.Callback(_refuse, QUESTION)


class Program:
    """`addresses` has those of the start, the step and the stages; `in_python` stands in for any of them."""

    def __init__(self, own: OwnStep) -> None:
        self.own, self.tried = own, trial.walk(own)
        self._memory = Memory(own.layout, own.reach.values)
        self._laws: set[PackedLaw] = set()
        self._callback = pointers.Callback(self._in_python, PART)
        self.keys, self.in_python = self._memory.address, self._callback.address
        self.endless_instant = pointers.Callback(self._refuse_instant, (int, int))
        self.warnings: list[str] = []
        parts = [STEP, *[START] * ("start" in own.reach.methods), *[0] * bool(own.layout.stages)]
        found = {
            part: self._trusted(part, each)
            for part, each in _compiled_parts(own, self._memory, parts).items()
        }
        self.addresses = found.get(START, 0), found[STEP], found.get(0, 0)  # zero for one that does nothing
        self.is_slow = self.in_python in self.addresses[1:]
        self.may_draw = self._memory.has_laws or self.in_python in self.addresses

    def _in_python(
        self, stage: int, _: int, before: int, action: int, after: int, tallies: int, chance: int
    ) -> float:
        layout = self.own.layout
        relayed = Relayed(chance, _asker(pointers.words_at(chance, 1)[ASK]), self._laws)
        entries = pointers.words_at(action, len(layout.entries))[:]
        values = pointers.doubles_at(before, len(layout.spans))[:]
        outcome = self.own.run(stage, values, entries if entries[0] >= 0 else [], relayed)
        pointers.doubles_at(after, len(values))[:] = outcome.values
        pointers.doubles_at(tallies, len(outcome.tallies))[:] = outcome.tallies
        return outcome.time

    def _refuse_instant(self, values: int, action: int) -> float:
        layout = self.own.layout
        entries = pointers.words_at(action, len(layout.entries))[:]
        raise self.own.endless_instant(pointers.doubles_at(values, len(layout.spans))[:], entries)

    def _agrees(self, call: Any, tried: trial.Tried) -> bool:
        """Where the compiled code fails, Python takes over, so only a different result counts."""
        script, before = np.array(tried.answers, float), np.array(tried.values, float)
        chance = np.array([_NO_ANSWER.address, 0, len(script), script.ctypes.data, 0])
        after, tallies = np.zeros_like(before), np.zeros(len(tried.outcome.tallies))
        arrays = (before, np.array(tried.action), after, tallies, chance)
        time = call(tried.stage, self.keys, *(each.ctypes.data for each in arrays))
        return time is None or trial.are_alike(
            Outcome(after.tolist(), tallies.tolist(), time), tried.outcome, trial.AS_COMPILED
        )

    def _trusted(self, part: int, compiled: int | Line) -> int:
        line, reason = compiled, f"This cannot be compiled. {_ADVICE}"
        if isinstance(compiled, int):
            agrees = partial(self._agrees, pointers.caller(compiled, PART))
            if all(agrees(each) for each in self.tried if min(each.stage, 0) == part):
                return compiled
            line = Line.first_of(self.own.function(part))
            reason = "Compiled, this gives other results, as it may if it adds or repeats lists."
        assert isinstance(line, Line)
        self.warnings.append(
            f"{line}: {reason} So {part_name(part)} runs in plain Python, which is right but about "
            f"{SLOWDOWN} times slower.{line.quoted}"
        )
        return self.in_python


@lru_cache(maxsize=_KEPT)
def program_of(own: OwnStep) -> Program:
    if compiling.IS_OFF:
        raise NoExactModelError(
            "With NUMBA_DISABLE_JIT set, a model runs only on the simpy engine. Unset it."
        )
    program = Program(own)
    for text in program.warnings:
        warnings.warn(text, SlowModelWarning, stacklevel=2)
    return program


def slow_step_warnings(own: OwnStep) -> list[str]:
    try:
        return list(program_of(own).warnings)
    except (NoExactModelError, ScenarioError):  # which only the SimPy engine can have got past
        return []
