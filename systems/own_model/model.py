"""`wearlab.Model`."""

import hashlib
import inspect
import json
import math
import pickle
import uuid
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self, cast

from wearlab.core import criteria
from wearlab.core.criteria import Criterion
from wearlab.core.errors import ScenarioError, UnknownKeyError, WearlabError
from wearlab.core.laws.distributions import Law
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.teams import Member
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.core.spaces.horizon_grids import HorizonGrid
from wearlab.core.spaces.observations import Grid, Space
from wearlab.core.steps import blame
from wearlab.core.steps.constants import Code, Constants, clear_outdated, note_sender
from wearlab.core.steps.discounting import present_value
from wearlab.core.steps.layout import read_layout
from wearlab.core.steps.own_step import OwnStep, differences
from wearlab.core.steps.reach import reach_of, refuse_other_randomness
from wearlab.core.steps.values import KeyLaw, bare
from wearlab.core.users_code.fingerprints import MEMBER_ORDER
from wearlab.core.users_code.ownership import is_users_module
from wearlab.core.users_code.references import References
from wearlab.core.users_code.sending import pickled_by_value
from wearlab.core.users_code.watch import Variables
from wearlab.systems import catalog
from wearlab.systems.own_model import keys, members
from wearlab.systems.own_model.masks import ModelMasks
from wearlab.systems.scenario import FORBIDDEN_TALLIES, CodedScenario, json_substitute, written

_TABULATED_WHOLE = 2_000_000  # cells, at which a function is asked sooner than the states are listed
_WIDER = 1.5  # the factor of one widening; the states may grow by a high power of it
_living: "weakref.WeakValueDictionary[str, Model]" = weakref.WeakValueDictionary()  # by fingerprint


class _SystemName:
    def __get__(self, model: Any, kind: type) -> str:
        return catalog.GALLERY.get(kind.__module__, catalog.OWN_MODEL)


class Model(CodedScenario):
    """The base class of your own plant. A subclass serves wherever a scenario does.

    Its annotated attributes are its keys. It names its `costs`, and defines `fields`, `actions` and `step`.

    Attributes:
        costs: The names of the tallies that add up to the cost. A negative cost is a reward.
        counts: The names of other tallies. Each becomes a metric, per unit of time.
        count_ratios: Further metrics by name, each with the two counts whose ratio it is.
        minimums: The least value that each of some keys may have.
        hidden: The names of the fields that no policy may see. It sees a `belief` about them instead.
        discount_rate: A key of every model: the continuous rate, or 0 for the long-run average cost.
        discount_factor: In its place, the factor for one unit of time.
        ends_after: A key of every model: the number of decisions after which it ends, or None.
        time_unit: A key of every model: a label for advice, such as "days".
        currency: The same, such as "EUR".

    Examples:
        >>> class Lamp(wearlab.Model):
        ...     failure_cost: float = 9
        ...     costs = ("upkeep",)
        ...     def fields(self):
        ...         return {"age": range(11)}
        ...     def actions(self):
        ...         return ("keep", "replace")
        ...     def step(self, state, action, chance, tally):
        ...         age = 0 if action else state.age
        ...         failed = chance.flip(age / 10)
        ...         tally.upkeep += action + self.failure_cost * failed
        ...         state.age = 0 if failed else age + 1
        ...         return 1
        >>> round(wearlab.solve(Lamp(failure_cost=5)).cost, 4)
        0.7
    """

    system: ClassVar[Any] = _SystemName()
    can_earn: ClassVar[bool] = True
    costs: ClassVar[tuple[str, ...]] = ()
    counts: ClassVar[tuple[str, ...]] = ()
    count_ratios: ClassVar[Mapping[str, tuple[str, str]]] = {}
    minimums: ClassVar[Mapping[str, float]] = {}
    hidden: ClassVar[tuple[str, ...]] = ()

    discount_rate: float = 0.0
    discount_factor: float = 1.0
    ends_after: int | None = None
    time_unit = currency = None

    # What a subclass writes.

    def fields(self) -> Mapping[str, Any]:
        """The state: for each name a `range`, a `wearlab.Real`, or a list of either."""
        raise NotImplementedError

    def actions(self) -> Any:
        """A tuple of names, or a `range`. A list of those makes the action a vector."""
        raise NotImplementedError

    def step(self, state: Any, action: Any, chance: Any, tally: Any) -> float:
        """Change `state`, add to `tally`, and return the time until the next decision."""
        raise NotImplementedError

    def start(self, state: Any, chance: Any) -> None:
        """Set the first state. Before this, each field is 0, or its first value where 0 is not allowed."""

    def stages(self) -> int:
        """How many times `advance` runs after each step."""
        return 0

    def advance(self, state: Any, stage: int, chance: Any, tally: Any) -> None:
        """One stage, with no decision and no time. A last parameter `action` is given the step's action."""
        raise NotImplementedError

    def allows(self, state: Any, action: Any) -> bool:
        """Whether the action may be taken. One that may not is taken as the first that may."""
        return True

    def ends(self, state: Any) -> bool:
        """Whether all is over in this state."""
        return False

    def settle(self, state: Any, tally: Any) -> None:
        """Add the last costs, which are paid when the model ends."""

    def heuristics(self) -> Mapping[str, Callable[..., Any] | tuple[Callable[..., Any], Mapping[str, Any]]]:
        """By name: a policy function, or one with the ranges of its parameters, which `tune` then chooses."""
        return {}

    def check_keys(self) -> None:
        """Raise `ValueError` if the keys describe an impossible plant."""

    def warnings(self) -> list[str]:
        """What `solve` should tell a user about a plant with these keys."""
        return []

    def metric_warnings(self, metrics: Mapping[str, float]) -> list[str]:
        """What a user should know about a policy with these metrics, such as that it reaches a bound."""
        return []

    def requirement_warnings(self, metrics: Mapping[str, float]) -> list[str]:
        """The same for the optimum under a requirement."""
        return []

    def truncations(self, question: str) -> Mapping[str, tuple[float, str]]:
        """The keys at which it is cut off, each with its value in force and the count that shows it to bind.

        One that is None is widened as needed. `question` is "optimum", "requirement", "rule" or "table".
        """
        return {}

    def limiting_rates(self, policy: Policy) -> Mapping[str, float] | None:
        """If the state drifts beyond every truncation: the tallies per unit of time, perhaps infinite."""
        return None

    # What a step may call.

    def discounted(self, time: float) -> float:
        """The present value of 1 for each unit of this time. Without a discount, that is the time itself."""
        return present_value(self.discount_per_time, time)

    # Making one.

    def __init_subclass__(cls, **options: Any) -> None:
        """Note what pickling the class would lose: its members' order, and annotations not yet evaluated."""
        super().__init_subclass__(**options)
        setattr(cls, MEMBER_ORDER, tuple(vars(cls)))
        for each in cls.__mro__:
            with suppress(NameError):  # which making the model reports
                inspect.get_annotations(each)

    def __init__(self, /, **given: Any) -> None:
        self._make(type(self).__name__, {}, given)

    @classmethod
    def from_table(
        cls, name: str, table: Mapping[str, Any], overrides: Mapping[str, Any], is_whole: bool = False
    ) -> Self:
        if is_whole:
            keys.check_whole(keys.declared_keys(cls, [Model, *cls._own_classes()]), table, overrides)
        model = object.__new__(cls)
        model._make(name, table, overrides)
        return model

    @classmethod
    def _own_classes(cls) -> list[type]:
        return [each for each in cls.__mro__ if each not in Model.__mro__]

    @classmethod
    def _with_cached(cls, name: str, given: Mapping[str, Any], cached: Mapping[str, Any]) -> Self:
        """With these values for some cached properties."""
        model = object.__new__(cls)
        vars(model).update(cached)
        model._make(name, given, {})
        return model

    def _make(self, name: str, given: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        unknown_yet = uuid.uuid4().hex  # for a cache of the user's, until the real fingerprint is known
        vars(self).update(_name=name, _fingerprint=unknown_yet, _cache_identity=unknown_yet)
        try:
            clear_outdated(References(self._own_classes()).memos)
            self._set_keys(given, overrides)
            keys.check_minimums(self.minimums, {key: getattr(self, key) for key in self.key_names})
            self.check_keys()
            self._set_step()
        except Exception as error:
            raise self.refusal(error) from None
        refuse_other_randomness(self.own_step.reach)

    def refusal(self, error: Exception) -> ScenarioError:
        """An error in making the model, or in one of its members, as the user is shown it."""
        line = blame.line_of(error)
        kind = UnknownKeyError if isinstance(error, UnknownKeyError) else ScenarioError
        is_meant = type(error) is ValueError or isinstance(error, WearlabError)
        cause = (
            f"{str(error).rstrip('.')}{'.' * (not str(error).endswith('?'))}"
            if is_meant
            else blame.cause_of(error)
        )
        if line and not self._is_shipped and line.file in members.files_of(self._own_classes()):
            return kind(f"{self.name}: {cause} See {line}.{line.quoted}")
        return kind(f"{self.name}: {cause}")

    @property
    def _is_shipped(self) -> bool:
        return bool(self.system != catalog.OWN_MODEL)

    def _set_keys(self, given: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        own_classes = self._own_classes()
        members.check(type(self), own_classes, Model)
        declared = keys.declared_keys(type(self), [Model, *own_classes])
        given = keys.with_discounts(declared, given, overrides)
        given = {key: keys.detached(value) for key, value in given.items()}
        vars(self).update(keys.read_values(declared, given), _given=given, _key_names=tuple(declared))
        keys.check_discounts(vars(self))

    def _set_step(self) -> None:
        wants_belief = not (keys.has_belief_key(type(self)) and vars(self)[BELIEF] is False)
        layout = read_layout(self, members.optional_parts(type(self), Model), wants_belief)
        members.check_tallies(layout, self.count_ratios)
        if layout.stages and type(self).advance is Model.advance:
            raise ValueError(
                f"stages() gives {layout.stages}, so define advance(self, state, stage, chance, tally)"
            )
        if type(self).advance is not Model.advance and type(self).stages is Model.stages:
            raise ValueError(
                "advance would never run. Define stages(self), which gives how many times it does"
            )
        classes = self._own_classes()
        reach = reach_of(self, self.key_names, classes)
        computed = {name: value for name, value in reach.values.items() if name not in self.key_names}
        keys_text = json.dumps(self.keys_and_values(), default=json_substitute, sort_keys=True)
        code = Code.of(classes)  # only now, as computing a property may have changed a global
        constants = Constants(classes, code, computed)
        parts = [code.digest, keys_text, constants.computed_digest, repr(layout)]
        parts += map(" ".join, code.outside.items())
        if self._is_shipped:  # so that a stored study outlasts a release, and a version of Python
            parts = [self.system, keys_text]
        parts += [origin.fingerprint] if (origin := origin_of(self)) is not self else []
        fingerprint = hashlib.sha256(repr(parts).encode()).hexdigest()
        identity = constants.identity(fingerprint)
        own_step = OwnStep(self, layout, reach, identity, self.discount_per_time)
        vars(self).update(
            _fingerprint=fingerprint, _cache_identity=identity, _own_step=own_step, _own_constants=constants
        )
        _living.setdefault(fingerprint, self)

    @property
    def _constants_read(self) -> Constants:
        constants: Constants = vars(self)["_own_constants"]
        return constants

    def _altered_values(self) -> dict[str, Any]:
        """Those of the cached properties, if one has been changed in place and they are otherwise current."""
        constants = self._constants_read
        is_altered = vars(self).get("_was_altered") or not constants.has_same_values()
        if not (is_altered and constants.has_same_code()):
            return {}
        return {name: vars(self)[name] for name in constants.computed.keys() & vars(self)} | {
            "_was_altered": True
        }

    def with_keys(self, overrides: Mapping[str, Any]) -> Self:
        if refusal := vars(self).get("_sending_fault"):
            raise WearlabError(refusal)
        if overrides:
            return self.from_table(self.name, vars(self)["_given"], overrides)
        if self._constants_read.are_in_force():
            return self
        return self._with_cached(self.name, vars(self)["_given"], self._altered_values())

    def failed_audits(self) -> int:
        return differences[self.own_step.fingerprint]

    def variables_read(self) -> Variables | None:
        return None if self._is_shipped else self._constants_read.variables()

    def __fingerprint_parts__(self) -> tuple[Any, ...]:
        """For code that refers to this model."""
        return type(self), self.name, self.keys_and_values()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and vars(self)["_cache_identity"] == vars(other)["_cache_identity"]

    def __hash__(self) -> int:
        return hash(vars(self)["_cache_identity"])

    def __setattr__(self, name: str, value: Any) -> None:
        raise ScenarioError(
            f"A model cannot be changed, but {name} is set. Give a key its value when you make the model; "
            "keep what changes in a field; and make what follows from the keys a functools.cached_property."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """With its class by value, since another process may lack the file, or find an edited one."""
        model = self.with_keys({})
        code, parts = model._constants_read.code, (type(self), vars(self)["_given"], model._altered_values())
        try:
            content = pickled_by_value(parts, code.modules, as_new_classes=True)
        except ScenarioError:  # of a model that its code refers to
            raise
        except Exception as error:
            raise ScenarioError(
                f"{self.name} cannot be sent to another process ({error}). Run with one job and no scheduler."
            ) from None
        return _received, (self.name, model.fingerprint, content, code.digest, code.outside)

    def __copy__(self) -> Self:
        return self

    # As a scenario.

    @property
    def own_step(self) -> OwnStep:
        """All work on the step takes it from here."""
        if refusal := vars(self).get("_sending_fault"):
            raise WearlabError(refusal)
        self._constants_read.retire_if_changed()
        own: OwnStep = vars(self)["_own_step"]
        return own

    @property
    def name(self) -> str:
        return str(vars(self)["_name"])

    @property
    def fingerprint(self) -> str:
        return str(vars(self)["_fingerprint"])

    @property
    def key_names(self) -> tuple[str, ...]:
        return tuple(vars(self)["_key_names"])

    def keys_and_values(self) -> dict[str, Any]:
        return {key: written(value) for key in self.key_names if (value := getattr(self, key)) is not None}

    def time_laws(self) -> dict[str, Law]:
        values = ((key, getattr(self, key)) for key in self.key_names)
        return {key: bare(law) for key, law in values if isinstance(law, KeyLaw) and law.mean}

    @property
    def discount_per_time(self) -> float:
        return self.discount_rate or abs(math.log(self.discount_factor))

    @property
    def cost_criterion(self) -> Criterion:
        return criteria.at_rate(self.discount_per_time, vars(self)["_own_step"].layout.has_end)

    @cached_property
    def space(self) -> Space:
        space, origin = self.own_step.layout.space(self.system), origin_of(self)
        masks = ModelMasks(self) if self.own_step.layout.has.allows else None
        space = replace(space, fingerprint=self.fingerprint, caps_actions=_caps_actions(self), masks=masks)
        return space if origin is self else origin.space.widened(space, vars(self)["_widened_to"])

    @cached_property
    def team(self) -> tuple[Member, ...]:
        """Each sees all that a policy does."""
        space = self.space
        return tuple(
            Member(f"agent_{number}", Space(space.system, space.grid, choices, space.shape), ())
            for number, choices in enumerate(space.entries)
        )

    def _without_belief(self) -> Self:
        return self.with_keys({BELIEF: False}) if keys.has_belief_key(type(self)) else self

    def _is_belief_quick(self) -> bool:
        from wearlab.core.steps.hidden.moves import are_quickly_listed

        return are_quickly_listed(self.own_step)

    def _why_no_belief(self) -> str:
        hiding = self.own_step.layout.hiding
        return hiding.why_no_belief if hiding and vars(self).get(BELIEF) is not False else ""

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """Marked, so that one may be called cost or time."""
        layout = self.own_step.layout
        return *map(_marked, layout.tallies), *(FORBIDDEN_TALLIES if layout.has.allows else ())

    @cached_property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {name: (_marked(name), 1.0) for name in self.own_step.layout.costs}

    @cached_property
    def counted_tallies(self) -> dict[str, str]:
        return {name: _marked(name) for name in self.own_step.layout.counts}

    @cached_property
    def metric_ratios(self) -> dict[str, tuple[str, str]]:
        per = "episodes" if self.cost_criterion.has_end else "time"
        rates = {name: (_marked(name), per) for name in self.own_step.layout.counts}
        return rates | {
            name: (_marked(top), _marked(bottom)) for name, (top, bottom) in self.count_ratios.items()
        }

    def reachable(self) -> Grid | None:
        from wearlab.core.steps.listing import few_states

        if self.own_step.layout.hiding:
            return None
        is_small = not self.grid.continuous and self.grid.size <= _TABULATED_WHOLE
        listed = None if is_small else few_states(self.own_step)
        if listed and self.ends_after:
            return (
                HorizonGrid.of(listed, self.ends_after)
                if listed.size * self.ends_after <= _TABULATED_WHOLE
                else None
            )
        return self.grid if is_small else listed

    def run_warnings(self, metrics: Mapping[str, float]) -> list[str]:
        from wearlab.core.steps.compiled.program import slow_step_warnings

        try:
            own = list(self.metric_warnings(metrics))
        except Exception as error:
            raise self.refusal(error) from None
        return slow_step_warnings(self.own_step) + own


def truncations(model: Model, question: str) -> dict[str, tuple[float, str]]:
    """What the model's own method gives, once it has been checked."""
    try:
        named = dict(model.truncations(question))
        for key, (value, count) in named.items():
            if key not in model.key_names or count not in model.counts or not 0 < abs(value) < math.inf:
                raise ValueError(
                    "truncations() must give, by key, a value other than 0 and the name of a count, as in "
                    f'{{"queue_max": (40, "turned_away")}}; not {key}: {(value, count)}'
                )
    except Exception as error:
        raise model.refusal(error) from None
    return named


def limiting_rates(model: Model, policy: Policy) -> dict[str, float] | None:
    try:
        rates = model.limiting_rates(policy)
        if unknown := set(rates or ()) - {*model.costs, *model.counts}:
            raise ValueError(f"limiting_rates() gives {min(unknown)}, which is no cost or count")
    except Exception as error:
        raise model.refusal(error) from None
    return {"time": 1.0, **{_marked(name): float(rate) for name, rate in rates.items()}} if rates else None


def wider(value: float) -> float:
    """The next value of a truncation."""
    return int(math.copysign(math.ceil(_WIDER * abs(value)), value)) if value % 1 == 0 else _WIDER * value


def given_keys(model: Model) -> dict[str, Any]:
    """Those from which `from_table` makes it again."""
    return dict(vars(model)["_given"])


def origin_of(model: Model) -> Model:
    """The model as the user gave it, if this one has been widened from it."""
    return cast(Model, vars(model).get("_widened_from", model))


@lru_cache(maxsize=32)
def widened(origin: Model, values: tuple[tuple[str, float], ...]) -> Model:
    marks = {"_widened_from": origin, "_widened_to": dict(values)}
    return origin._with_cached(origin.name, {**vars(origin)["_given"], **dict(values)}, marks)


def _caps_actions(model: Model) -> bool:
    """Whether the actions end at a truncation that was chosen."""
    chosen = {
        key: wider(value)
        for key, (value, _) in truncations(model, "rule").items()
        if getattr(origin_of(model), key) is None
    }
    if not chosen:
        return False
    twin = object.__new__(type(model))  # with keys alone, as making it whole would trace its step
    vars(twin).update({key: getattr(model, key) for key in model.key_names}, **chosen)
    vars(twin).update(_fingerprint=uuid.uuid4().hex, _cache_identity=uuid.uuid4().hex)
    return bool(twin.actions() != model.actions())


def _marked(name: str) -> str:
    return f"tally.{name}"


def _received(name: str, fingerprint: str, content: bytes, digest: str, outside: dict[str, str]) -> Model:
    """A fault is raised only once the model is used, as a pool would take it here for a broken worker."""
    model = _living.get(fingerprint)
    if model is not None and model.name == name and model._constants_read.are_in_force():
        return model
    kind, given, cached = pickle.loads(content)
    if is_users_module(kind.__module__):
        note_sender(kind._own_classes(), digest)
    model = cast(Model, kind._with_cached(name, given, cached))
    here = model._constants_read.code.outside
    if differing := [each for each in outside if here.get(each) != outside[each]]:
        _living.pop(model.fingerprint, None)
        vars(model)["_sending_fault"] = (
            f"{name} reads {differing[0]}, which is not the same here as where the model was sent from. Make "
            "that value a key of the model; or have the same package, unchanged, on both sides."
        )
    return model
