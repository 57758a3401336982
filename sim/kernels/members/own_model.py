"""The members of a family of models share their machine code, and differ in the block of keys that it reads.

A **template** is a member that has been compiled and audited. There is one for each layout. Another member
gets a copy of its block, with the words rewritten that depend on the family's keys. One that would need other
code, as where an array changes its shape, is compiled for itself.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from wearlab.core import pointers
from wearlab.core.arrays import Ints
from wearlab.core.spaces.belief_grids import BeliefGrid
from wearlab.core.steps.compiled.program import program_of
from wearlab.core.steps.compiled.questions import PART
from wearlab.sim.kernels.members import MemberPacker
from wearlab.systems.loading import load
from wearlab.systems.membership import family_keys
from wearlab.systems.own_model.model import Model
from wearlab.systems.own_model.variants import Variants

_TEMPLATES = 256  # that are kept, of a megabyte or two each


@dataclass
class _Member:
    """A copy's, in one template."""

    template: "_Template"
    block: Ints
    parameters: Any
    values: Mapping[str, float]
    kept: Any = None  # what the block points to
    model: Any = None  # the whole one, once Python has had to run a part


def _with_addresses(parts: Any, old: int, new: int, keys: int) -> Any:
    """A named tuple of addresses, with another stand-in in Python and another block."""
    stand_ins = {name: new for name, each in parts._asdict().items() if isinstance(each, int) and each == old}
    return parts._replace(**stand_ins, keys=keys)


class _Template:
    def __init__(self, model: Model, variants: Variants, parameters: Any) -> None:
        self._model, self._parameters, self._program = model, parameters, program_of(model.own_step)
        self._outside = self._program.outside
        self._changing = list(filter(variants.may_change, self._outside.members_read))
        self._by_block: WeakValueDictionary[int, _Member] = WeakValueDictionary()
        self._callback = pointers.Callback(self._in_python, PART)

    def _in_python(self, stage: int, block: int, *room: int) -> float:
        member = self._by_block[block]
        member.model = member.model or load(self._model, **member.values)
        return self._program.run_in_python(member.model.own_step, stage, *room)

    def new_member(self) -> _Member:
        block = np.array([*self._outside.words, 0], np.int64)  # never empty, so that its address is its own
        addresses = self._program.in_python, self._callback.address, block.ctypes.data
        queries = _with_addresses(self._parameters.queries, *addresses)
        parameters = _with_addresses(self._parameters, *addresses)._replace(queries=queries)
        member = self._by_block[block.ctypes.data] = _Member(self, block, parameters, {})
        return member

    def rewrite(self, member: _Member, variant: Any, values: Mapping[str, float]) -> bool:
        """False if these values need other code."""
        kept = [self._outside.rewrite(member.block, name, getattr(variant, name)) for name in self._changing]
        member.values, member.kept, member.model = values, kept, None
        if (rate := float(variant.discount_per_time)) != member.parameters.discount_per_time:
            member.parameters = member.parameters._replace(discount_per_time=rate)
        return None not in kept


class ModelPacker(MemberPacker):
    def __init__(self, plant: Model, pack: Callable[[Any], Any]) -> None:
        super().__init__(plant, pack)
        family = family_keys(plant)
        assert family
        self._variants = Variants(plant, family.heads)
        self._has_belief = isinstance(plant.grid, BeliefGrid)  # whose filter has each member's own chances
        self._templates: dict[str, _Template] = {}  # by layout, the oldest first
        self._members: dict[int, _Member] = {}  # by copy

    def _template(self, layout: str, values: Mapping[str, float]) -> _Template:
        if layout not in self._templates:
            if len(self._templates) == _TEMPLATES:
                del self._templates[next(iter(self._templates))]
            model: Any = load(self.plant, **values)
            self._templates[layout] = _Template(model, self._variants, self._pack(model))
        return self._templates[layout]

    def _rewritten(self, copy: int, values: Mapping[str, float]) -> _Member | None:
        variant, member = self._variants.at(values), self._members.get(copy)
        template = self._template(self._variants.layout_of(variant), values)
        if member is None or member.template is not template:
            member = self._members[copy] = template.new_member()
        return member if template.rewrite(member, variant, values) else None

    def pack(self, copy: int, values: Mapping[str, float]) -> Any:
        with suppress(Exception):  # the whole model says what is wrong, with the user's line
            if not self._has_belief and (member := self._rewritten(copy, values)):
                return member.parameters
        return super().pack(copy, values)
