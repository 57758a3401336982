"""The bounds of hedging: the floor and the ceiling of the surplus, and the levels between them.

Far from zero a policy's actions no longer change. With the repair rate w and the failure rate f, the machine
is then up for the share w / (w + f) of the time. Without discounting, the backlog is bounded only if that
share of the full rate exceeds the demand, and the stock only if the policy stops or the share falls short.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.spaces.observations import Grid, Space
from wearlab.systems.bounds.interface import Bounds, Metrics, Rates, Values, is_rule
from wearlab.systems.hedging import (
    FLOOR_DECAYS,
    FULL,
    HOLD,
    IDLE,
    MOST_STATES,
    ON_A_LEVEL,
    Hedging,
    Thresholds,
)
from wearlab.systems.scenario import Scenario

_NOTICEABLE = 2e-4  # of the mean backlog or stock; what a bound may cut off
_NEVER = 1e-12  # a share of the time that is rounding
_MOST_WIDENED = 1_500_000  # states, which take some tens of seconds
_FAR = 1e6  # times the range, where a policy is asked for what it does beyond every bound
_HALVINGS = 24  # which place a limit to within `ON_A_LEVEL`
_MOST_SWITCHES = 5000  # of a function's action; one with more has no limits to speak of
_RUNS_FOR_DRIFT, _SAME_SHARE = (
    4,
    0.75,
)  # a share of the time at a bound halves as that doubles, unless it drifts

Act = Callable[[Floats], Ints]


class WidenedHedging(Hedging):
    """With `uneven` points, a policy sees a level's number times the step in place of the surplus there."""

    origin: Hedging
    floor: float
    ceiling: float
    uneven: bytes

    @cached_property
    def fingerprint(self) -> str:
        return f"{self.origin.fingerprint} {self.floor!r} {self.ceiling!r} {hash(self.uneven)}"

    @cached_property
    def chosen_step(self) -> float:
        return self.origin.chosen_step

    @cached_property
    def levels(self) -> range:
        if not self.uneven:
            return self.levels_between(self.floor, self.ceiling)
        return range(-int((self.points < 0).sum()), int((self.points >= 0).sum()))

    @cached_property
    def points(self) -> Floats:
        return np.frombuffer(self.uneven).copy() if self.uneven else super().points

    @cached_property
    def space(self) -> Space:
        up, surplus, failures = self.origin.grid.axes
        surplus = replace(surplus, low=self.levels[0] * self.grid_spacing, size=len(self.levels))
        ends = {"surplus_min": self.floor, "surplus_max": self.ceiling}
        values = {key: end for key, end in ends.items() if getattr(self, key) is None}
        return self.origin.space.widened(
            replace(self.origin.space, grid=Grid((up, surplus, failures))), values
        )


def _actions(plant: Hedging, act: Act, surpluses: Floats) -> Ints:
    """By mode, surplus and number of failures."""
    columns = np.meshgrid([0.0, 1.0], surpluses, plant.grid.axes[2].points, indexing="ij")
    return act(np.stack([each.ravel() for each in columns], axis=1)).reshape(columns[0].shape)


def _switches(plant: Hedging, act: Act, points: Floats) -> Floats:
    """The surpluses at which the action changes, by bisection between neighbouring points."""
    table = _actions(plant, act, points)
    up, place, failures = np.nonzero(np.diff(table, axis=1))
    if not 0 < len(place) <= _MOST_SWITCHES:
        return np.zeros(0)
    low, high = points[place], points[place + 1]
    for _ in range(_HALVINGS + math.ceil(math.log2((high - low).max() / plant.grid_spacing))):
        middle = (low + high) / 2
        is_below = (
            act(np.stack([up, middle, plant.failures + failures], axis=1)) == table[up, place, failures]
        )
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.asarray(high)


def _fluid_table(plant: Hedging, act: Act, points: Floats) -> Ints:
    """A level's action lasts until the next level, so it is the one that a rule has on the way there.

    On the levels of a given step it is the rule's action at the level itself, as in the paper.
    """
    aside = ON_A_LEVEL * plant.grid_spacing / 2
    (down, below), (_, above) = (_actions(plant, act, points + way) for way in (-aside, aside))
    table = np.stack([down, np.where(above == FULL, FULL, np.where(below == IDLE, IDLE, HOLD))])
    if plant.step_is_given:
        steps = points / plant.grid_spacing
        is_own = abs(steps - np.rint(steps)) < ON_A_LEVEL
        table[:, is_own] = _actions(plant, act, np.round(points[is_own], 12))
    return table


def _meaning(policy: Policy) -> Act:
    return policy.meant if isinstance(policy, Thresholds) else policy.act


class Surplus(Bounds[Hedging]):
    @property
    def keys(self) -> tuple[str, ...]:
        return "surplus_min", "surplus_max"

    @property
    def _ends(self) -> tuple[float, float]:
        levels, step = self.plant.levels, self.plant.grid_spacing
        return levels[0] * step, levels[-1] * step

    def _between(self, floor: float, ceiling: float, uneven: bytes = b"") -> Hedging:
        origin = self.origin
        own = {"origin": origin, "floor": floor, "ceiling": ceiling, "uneven": uneven}
        plant = WidenedHedging.model_construct(None, **dict(origin), **own)
        vars(plant)["mean_uptimes"], plant._name = origin.mean_uptimes, origin.name
        return plant

    def _plant_with(self, values: Values) -> Hedging:
        low, high = Surplus(self.origin)._ends
        return self._between(values.get("surplus_min", low), values.get("surplus_max", high))

    def lifted(self, values: Values) -> dict[str, None]:
        return dict.fromkeys(values)

    def _reached(self, metrics: Metrics) -> Values:
        """The time at a bound is at least the time that would be spent as far again beyond it."""
        low, high = self._ends
        fall = FLOOR_DECAYS * self.plant.demand_rate / self.plant.repair_rate_max
        sides = {
            "surplus_min": (min(low, -fall), metrics["mean_backlog"]),
            "surplus_max": (
                high if self.plant.surplus_max is None else max(high, fall),
                metrics["mean_stock"],
            ),
        }
        return {
            key: 2 * end
            for key, (end, mean) in sides.items()
            if (share := metrics[f"{key}_share"]) > _NEVER and share * abs(end) > _NOTICEABLE * mean
        }

    def reached_by(self, policy: Policy, is_fixed: bool, metrics: Metrics) -> Values:
        return self._reached(metrics)

    def reached_in_environment(self, metrics: Metrics) -> Values:
        return self._reached(metrics)

    def reached_by_optimum(self, metrics: Metrics, is_required: bool) -> Values:
        """Where stock or backlog is free, the optimum goes to any bound, and gains next to nothing by it."""
        prices = {"surplus_min": self.plant.backlog_cost, "surplus_max": self.plant.holding_cost}
        reached = self._reached(metrics)
        return {key: end for key, end in reached.items() if prices[key] or is_required or self.is_given(key)}

    def _far_away(self, policy: Policy) -> Ints:
        """The actions beyond every bound, by mode; below and above; and by the number of failures."""
        low, high = self._ends
        limits = policy.limits[np.isfinite(policy.limits)] if isinstance(policy, Thresholds) else np.zeros(0)
        far = _FAR * (high - low + abs(limits).sum())
        return _actions(self.plant, _meaning(policy), np.array([-far, far]))

    def _repair_rate(self, action: int) -> float:
        return self.plant.repair_rate_max if action == FULL else self.plant.repair_rate_min

    def _spare_rate(self, repair_rate: float) -> float:
        """By which the mean full rate of the worn machine exceeds the demand."""
        plant = self.plant
        return float(
            plant.max_rate * repair_rate / (repair_rate + plant.failure_rates[-1]) - plant.demand_rate
        )

    def needed_by(self, policy: Policy, is_fixed: bool) -> Values:
        """Room for the hedging points, and below them for the backlog of the repair that is chosen there."""
        if not isinstance(policy, Thresholds):
            return {}
        plant, (low, high) = self.plant, self._ends
        points = policy.limits[:, 0][np.isfinite(policy.limits[:, 0])]
        repair_rate = self._repair_rate(self._far_away(policy)[0, 0, -1])
        decay = plant.backlog_decay(plant.failure_rates.max(), repair_rate)
        floor = points.min(initial=0.0) - (FLOOR_DECAYS / decay if decay else 0.0)
        ceiling = points.max(initial=0.0) + plant.grid_spacing
        if plant.discount_rate:  # the surplus gets no further in the time that counts
            time = FLOOR_DECAYS / plant.discount_rate
            floor, ceiling = max(floor, -time * plant.demand_rate), min(ceiling, time * plant.max_rate)
        can_climb = self._spare_rate(plant.repair_rate_max) > 0
        needed = {"surplus_min": float(floor)} if floor < 2 * low else {}
        return needed | ({"surplus_max": float(ceiling)} if ceiling > high and can_climb else {})

    def needed_at(self, observation: Floats) -> Values:
        (low, high), surplus = self._ends, float(observation[1])
        if surplus < low / 2:
            return {"surplus_min": surplus + low}
        return {"surplus_max": surplus + high} if surplus >= high else {}

    def carried(self, policy: Policy) -> Policy:
        if isinstance(policy, Thresholds) and policy.space != self.plant.space:
            return Thresholds.of(self.plant, policy.limits)
        return super().carried(policy)

    def _thinned(self, own: range) -> Floats:
        """The levels; but beyond those of a policy's own plant, only as many as are quickly solved."""
        levels, most = self.plant.levels, MOST_STATES / 2 / len(self.plant.failure_rates)
        every = max(math.ceil((len(levels) - len(own)) / most), 1)
        below, above = np.arange(levels[0], own[0], every), np.arange(levels[-1], own[-1], -every)[::-1]
        return np.asarray(np.concatenate([below, own, above]) * self.plant.grid_spacing)

    def aligned(self, policy: Policy, is_fixed: bool) -> tuple[Scenario, Policy]:
        plant, act = self.plant, _meaning(policy)
        if not is_fixed or not (is_rule(policy) or self.values):
            if plant.grid.size > _MOST_WIDENED and self.values:
                raise NoExactModelError(f"There would be over {_MOST_WIDENED:,} states.")
            return plant, policy
        own = self.origin if is_rule(policy) else Surplus(self.origin).widened(policy.space.widened_to).plant
        points = self._thinned(own.levels)
        is_even = len(points) == len(plant.levels)
        if is_rule(policy):
            for switch in _switches(plant, act, points):
                if abs(points - switch).min() > ON_A_LEVEL * plant.grid_spacing:
                    points, is_even = np.insert(points, np.searchsorted(points, switch), switch), False
        table = _fluid_table(plant, act, points) if is_rule(policy) else _actions(plant, act, points)
        plant = plant if is_even else self._between(*self._ends, points.tobytes())
        return plant, TablePolicy(plant.space, table.astype(np.int16).ravel())

    def _rates(self, tally: str, fast_share: float) -> Rates:
        """As the stock or the backlog grows for ever, with this share of the repairs' time fast."""
        plant = self.plant
        repair_rate = plant.repair_rate_min + fast_share * (plant.repair_rate_max - plant.repair_rate_min)
        down = float(plant.failure_rates[-1] / (plant.failure_rates[-1] + repair_rate))
        rates = {"up_time": 1 - down, "fast_time": down * fast_share, "covered_time": tally == "stock_time"}
        return {
            "time": 1.0,
            tally: math.inf,
            **rates,
            **dict.fromkeys(("failures", "repair_effort"), down * repair_rate),
        }

    def _drift_in(self, runs: Sequence[Metrics]) -> Rates | None:
        """Of a policy that cannot be asked what it does far away."""
        for key, tally in (("surplus_min", "backlog_time"), ("surplus_max", "stock_time")):
            shares = [each[f"{key}_share"] for each in runs[-_RUNS_FOR_DRIFT:]]
            is_steady = len(shares) == _RUNS_FOR_DRIFT and min(shares) > _SAME_SHARE * max(shares)
            if is_steady and key in self.values and key in self._reached(runs[-1]):
                return self._rates(tally, runs[-1]["fast_repair_share"] / (1 - runs[-1]["availability"]))
        return None

    def limiting_rates(self, policy: Policy, is_fixed: bool, runs: Sequence[Metrics]) -> Rates | None:
        """A table's cells at a bound were hardly learned or solved, so they count once they are reached."""
        plant = self.plant
        if plant.discount_rate or None not in (plant.surplus_min, plant.surplus_max):
            return None
        if not is_fixed:
            return self._drift_in(runs)
        if not (is_rule(policy) or runs):
            return None
        reached = self._reached(runs[-1]) if runs else {}
        (down_below, down_above), (up_below, up_above) = self._far_away(policy)[..., -1]
        falls = up_below != FULL or self._spare_rate(self._repair_rate(down_below)) <= 0
        if falls and plant.surplus_min is None and (is_rule(policy) or "surplus_min" in reached):
            return self._rates("backlog_time", down_below == FULL)
        climbs = up_above == FULL and self._spare_rate(self._repair_rate(down_above)) >= 0
        is_sure = isinstance(policy, Thresholds) or "surplus_max" in reached
        if climbs and plant.surplus_max is None and is_sure:
            return self._rates("stock_time", down_above == FULL)
        return None


def of(plant: Hedging) -> Surplus:
    return Surplus(plant, plant.origin if isinstance(plant, WidenedHedging) else plant)
