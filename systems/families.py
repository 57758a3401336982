"""`wearlab.Family`."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from numbers import Real as Number
from typing import Any, Self

import numpy as np

from wearlab.core import size_limits
from wearlab.core.arrays import Floats
from wearlab.core.errors import ScenarioError, UnknownKeyError, whole_number
from wearlab.core.reals import Real
from wearlab.core.spaces.family_keys import FamilyKeys, argument_of
from wearlab.core.spaces.observations import Axis, Grid
from wearlab.core.users_code import loading as users_code
from wearlab.systems.bounds.interface import bounds_of
from wearlab.systems.loading import Source, defined_as, load, spelt_key
from wearlab.systems.membership import ManyPlants, as_member, value_of, without_family
from wearlab.systems.scenario import STUDY_COLUMNS, Scenario, without_belief

MEMBER = "member"  # a study's column, with the number of each
Range = Real | Sequence[float]
_MOST_CORNERS, _INNER_POINTS = 64, 8  # at which a new family is tried, and its scale is found
_SAMPLING = 7  # sets the seeds of `sample` apart from an environment's, so that its members are unseen


def _range(name: str, given: Any) -> Range:
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(values, Real) or (isinstance(values, range) and values):
        return values
    if isinstance(values, list | tuple) and values and all(isinstance(each, Number) for each in values):
        numbers = {int(each) if isinstance(each, Integral) else float(each) for each in values}
        if all(map(math.isfinite, numbers)):
            return sorted(numbers)
    raise ScenarioError(f"Give {name} a range, a list of numbers or a wearlab.Real; not {str(given)[:40]}.")


def _ends(span: Range) -> tuple[float, float]:
    return (
        (span.low, span.high) if isinstance(span, Real) else (min(span[0], span[-1]), max(span[0], span[-1]))
    )


def _value_at(span: Range, share: float) -> float:
    if isinstance(span, Real):
        return float(min(span.low + share * (span.high - span.low), span.high))
    return span[min(int(share * len(span)), len(span) - 1)]


def _common_axis(axes: Sequence[Axis]) -> Axis:
    low, high, first = min(axis.low for axis in axes), max(axis.high for axis in axes), axes[0]
    if spanning := next((axis for axis in axes if (axis.low, axis.high) == (low, high)), None):
        return spanning
    cells = round(high - low) if first.whole else max(axis.size - 1 for axis in axes) or 1
    return replace(first, low=low, step=(high - low) / cells, size=cells + 1, growth=0.0)


def _outline(plant: Scenario) -> dict[str, Any]:
    """What one environment, and one network, need all members to share."""
    criterion = plant.cost_criterion
    return {
        "the actions": (plant.space.actions, plant.space.entries),
        "the number of fields": [axis.label for axis in plant.grid.axes],
        "the kind of cost": (criterion.is_total, criterion.has_end, bool(criterion.discount_rate)),
    }


def _in_words(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value:.6g}" for key, value in values.items())


class Family(ManyPlants):
    """The plants that differ from a scenario in some numeric keys, for one policy that serves them all.

    `make_env` and `make_sb3_env` draw a member at each reset, `train` learns one policy for all, and `bench`
    scores it on members that it has not seen.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        ranges: For each key a `range`, a list of numbers, or a `wearlab.Real`. Reach a nested key with dots,
            as in "repair_time.mean"; a function takes that one as `repair_time_mean`.

    Attributes:
        scenario: The plant from which the members differ.
        ranges: As given.

    Raises:
        ScenarioError: A key is unknown, or changes the actions or the number of fields; or a plant within the
            ranges is impossible.

    Examples:
        >>> family = wearlab.Family("das-sarkar-1", {"repair_cost": wearlab.Real(5, 20)})
        >>> member = family.at(repair_cost=10)
        >>> found = wearlab.evaluate(member, lambda count, repair_cost: count >= 40 / repair_cost)
        >>> found.cost == wearlab.evaluate(member, "limits:4").cost
        True
    """

    def __init__(self, scenario: Source, ranges: Mapping[str, Any]) -> None:
        self.scenario = without_family(load(scenario))
        if not (isinstance(ranges, Mapping) and ranges):
            raise ScenarioError('Give the ranges as a dict, such as {"repair_cost": wearlab.Real(5, 20)}.')
        self.ranges = {spelt_key(self.scenario, key): _range(key, given) for key, given in ranges.items()}
        self._check_names(len(ranges))
        self._middle = self._plant_at(self._values_at([0.5] * len(ranges)))
        plants = [self._like_middle(self._values_at(shares)) for shares in self._tried_shares()]
        axes = zip(*(plant.grid.axes for plant in (self._middle, *plants)), strict=True)
        lows, highs = zip(*map(_ends, self.ranges.values()), strict=True)
        self._keys = FamilyKeys(tuple(self.ranges), lows, highs, Grid(tuple(map(_common_axis, axes))))
        shape = self._middle.space.shape
        self._shape = {
            key: own for key, own in shape.items() if all(each.space.shape.get(key) == own for each in plants)
        }

    def _check_names(self, given: int) -> None:
        if len(set(map(argument_of, self.ranges))) < given:
            raise ScenarioError("The ranges name a key twice. Give each once.")
        for key in self.ranges:
            if argument_of(key) in (*self.scenario.grid.fields, *STUDY_COLUMNS, MEMBER):
                raise ScenarioError(
                    f"{key} is also the name of a field, or of a column of results. Rename it in the model."
                )

    def _values_at(self, shares: Sequence[float]) -> dict[str, float]:
        return dict(zip(self.ranges, map(_value_at, self.ranges.values(), shares), strict=True))

    def _tried_shares(self) -> Iterator[Sequence[float]]:
        """Each key alone comes first, so that a refusal can name it."""
        count, rng = len(self.ranges), np.random.default_rng(0)
        for place, end in itertools.product(range(count), (0.0, 1.0)):
            yield [end if each == place else 0.5 for each in range(count)]
        if 2**count <= _MOST_CORNERS:
            yield from itertools.product((0.0, 1.0), repeat=count)
        else:
            yield from [[0.0] * count, [1.0] * count, *rng.integers(2, size=(_MOST_CORNERS, count)).tolist()]
        yield from rng.random((_INNER_POINTS, count)).tolist()

    def _plant_at(self, values: Mapping[str, Any]) -> Scenario:
        try:
            plant = load(self.scenario, **values)
        except UnknownKeyError:
            raise
        except ScenarioError as error:
            varied = {key: value for key, value in values.items() if isinstance(value, Number)}
            raise ScenarioError(
                f"The family has no member with {_in_words(varied)}. {error} Keep to values that the plant "
                "can have; a whole number needs a range or a list."
            ) from None
        if unknown := [key for key in self.ranges if value_of(plant, key) is None]:
            raise ScenarioError(f"{unknown[0]} is no number. Name one within it, as in {unknown[0]}.mean.")
        return plant

    def _like_middle(self, values: Mapping[str, Any]) -> Scenario:
        plant, usual = self._plant_at(values), _outline(self._middle)
        if changed := [what for what, own in _outline(plant).items() if own != usual[what]]:
            keys = " or ".join(key for key, value in values.items() if value != value_of(self._middle, key))
            bounds = bounds_of(self.scenario)
            chosen = " and ".join(key for key in bounds.keys if not bounds.is_given(key))
            raise ScenarioError(
                f"{keys} changes {changed[0]}, which all members of a family must share. Leave it out of the "
                "ranges, and make a family for each of its values."
                + f" Or give the scenario a value for {chosen}, large enough for all members."
                * bool(chosen)
            )
        return plant

    def at(self, **keys: Any) -> Scenario:
        """One member. Its policies see the family's keys, as a function's arguments or in an observation.

        Args:
            **keys: Their values, which may lie outside the ranges. One that is left out is the scenario's.

        Returns:
            A scenario.

        Raises:
            ScenarioError: The plant is impossible, or has other actions or fields than the family.

        Examples:
            >>> wearlab.Family("das-sarkar-1", {"repair_cost": [5, 10]}).at(repair_cost=30).repair_cost
            30.0
        """
        nested = {argument_of(key): key for key in self.ranges}
        values = {nested.get(key, spelt_key(self.scenario, key)): value for key, value in keys.items()}
        return as_member(self._like_middle(values), self._keys)

    def sample(self, n: int, seed: int = 0) -> list[Scenario]:
        """Members whose keys are drawn evenly and independently from the ranges.

        Args:
            n: How many. A longer list begins with a shorter one of the same seed.
            seed: The seed of the draws, which differ from those of an environment with that seed.

        Returns:
            A list of scenarios.

        Examples:
            >>> len(wearlab.Family("das-sarkar-1", {"repair_cost": wearlab.Real(5, 20)}).sample(3))
            3
        """
        return [self.at(**values) for values in sampled_values(self, n, seed)]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<family of {self.scenario.name} over {', '.join(self.ranges)}>"


def middle_member(family: Family) -> Scenario:
    """It stands for all, where only what they share matters."""
    return as_member(load(family._middle), family._keys)


def shared_shape(family: Family) -> dict[str, Any]:
    """The part of a space's `shape` that is the same for all members."""
    return family._shape


def values_at(family: Family, shares: Floats) -> list[dict[str, float]]:
    """For each row of shares from 0 to 1, one for each key."""
    return list(map(family._values_at, shares.tolist()))


def sampled_values(family: Family, count: int, seed: int = 0) -> list[dict[str, float]]:
    rng = np.random.default_rng([whole_number("seed", seed, 0, size_limits.SEED), _SAMPLING])
    count = whole_number("The number of members", count, 1, size_limits.JOBS)
    return values_at(family, rng.random((count, len(family.ranges))))


def with_keys(family: Family, overrides: Mapping[str, Any]) -> Family:
    if varied := [key for key in overrides if spelt_key(family.scenario, key) in family.ranges]:
        raise ScenarioError(
            f"{varied[0]} varies in this family. Leave it out, or take a member: family.at(...)."
        )
    return Family(load(family.scenario, **overrides), family.ranges) if overrides else family


def family_without_belief(family: Family) -> Family:
    plant = without_belief(family.scenario)
    return family if plant == family.scenario else Family(plant, family.ranges)


def plant_or_family(source: Source | Family, /, **overrides: Any) -> Scenario | Family:
    """As `load`, for what also takes a family."""
    if isinstance(source, str | os.PathLike) and users_code.is_reference(reference := os.fspath(source)):
        with users_code.loaded(reference, ScenarioError) as found:
            is_family = isinstance(found, Family)
            return with_keys(found, overrides) if is_family else defined_as(reference, found, overrides)
    return with_keys(source, overrides) if isinstance(source, Family) else load(source, **overrides)


def one_plant(given: Scenario | Family) -> Scenario:
    return middle_member(given) if isinstance(given, Family) else given


def load_one_plant(source: Source | Family) -> Scenario:
    """As `load`, but a family gives its middle member."""
    return one_plant(plant_or_family(source))
