"""A user's model against DynaPlex: the lost-sales problem of Zipkin (2008).

The peer is installed for this benchmark alone (`pip install dynaplex==1.14.1`). Neither's compiling is timed.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from statistics import median
from typing import Any

from speed import agree, timed
from wearlab.core.users_policies.functions import FunctionPolicy
from wearlab.exact import solving
from wearlab.sim.simulation import simulate
from wearlab.systems.own_model.model import Model

_ORDER_MAX, _POSITION_MAX, _LEVEL = 8, 37, 33  # the peer's own two bounds; and a base stock
_MEAN_DEMAND, _PENALTY, _LEAD_TIME = 5.0, 9.0, 5
_RUNS, _PERIODS, _ROUNDS = 1024, 40_000, 5


class LostSales(Model):
    lead_time: int = _LEAD_TIME

    costs = ("holding", "shortage")

    def fields(self) -> dict[str, Any]:
        return {"stock": range(_POSITION_MAX + 1), "due": [range(_ORDER_MAX + 1)] * (self.lead_time - 1)}

    def actions(self) -> range:
        return range(_ORDER_MAX + 1)

    def step(self, state: Any, action: int, chance: Any, tally: Any) -> int:
        room = _POSITION_MAX - state.stock - sum(state.due)
        left = state.stock - chance.poisson(_MEAN_DEMAND)
        tally.holding += max(left, 0)
        tally.shortage += _PENALTY * max(-left, 0)
        state.stock = max(left, 0) + state.due[0]
        for place in range(1, len(state.due)):
            state.due[place - 1] = state.due[place]
        state.due[-1] = min(action, room)
        return 1


def _base_stock(stock: Any, due: Any) -> Any:
    return (_LEVEL - stock - due.sum(axis=-1)).clip(0, _ORDER_MAX)


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """All threads of this process. Needs Linux."""

    def keep_to(cores: Iterable[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)

    usual = os.sched_getaffinity(0)
    keep_to(sorted(usual)[:count])
    try:
        yield
    finally:
        keep_to(usual)


def against_dynaplex() -> Iterator[str]:
    if not find_spec("dynaplex"):
        yield "dynaplex is not installed: pip install dynaplex==1.14.1"
        return
    import dynaplex  # pyright: ignore[reportMissingImports]
    from dynaplex.models import lost_sales  # pyright: ignore[reportMissingImports]

    def peer(lead_time: int) -> Any:
        return lost_sales.LostSalesMDP(
            _PENALTY, 1.0, lead_time, lost_sales.DiscreteDist.poisson(_MEAN_DEMAND)
        )

    solving.solve(LostSales(lead_time=_LEAD_TIME - 1))
    dynaplex.ExactSolver(peer(2)).solve()
    plant, theirs = LostSales(), peer(_LEAD_TIME)
    rounds, costs = [], set()
    for _ in range(_ROUNDS):
        with on_cores(1):
            their_seconds, found = timed(lambda: dynaplex.ExactSolver(theirs).solve())
            on_one, best = timed(lambda: solving.solve(plant))
        with on_cores(2):
            on_two, again = timed(lambda: solving.solve(plant))
        agree("DynaPlex", found.cost, best.cost, 1e-6)
        costs |= {best.cost, again.cost}
        rounds.append((their_seconds, on_one, on_two, their_seconds / on_one, on_one / on_two))
    if len(costs) > 1:
        raise SystemExit("One core and two give different results.")
    their_seconds, on_one, on_two, against_peer, against_one = map(median, zip(*rounds, strict=True))
    yield (
        f"solving {best.states:,} states on one core: {on_one:.1f} s, {against_peer:.1f} times as fast "
        f"as DynaPlex ({their_seconds:.0f} s)"
    )
    yield f"on two cores: {on_two:.1f} s, {against_one:.2f} times as fast again, with identical results"
    policy, steps, times = FunctionPolicy(plant.space, _base_stock), _RUNS * _PERIODS, []
    comparer = dynaplex.PolicyComparer(theirs, workers=1, number_of_trajectories=_RUNS, horizon=_PERIODS)
    their_policy = lost_sales.BaseStockPolicy(theirs, _LEVEL)
    for _ in range(1 + _ROUNDS):
        our_seconds, run = timed(lambda: simulate(plant, policy, decisions=steps, jobs=1))
        their_seconds, assessed = timed(lambda: comparer.assess(their_policy))
        agree("DynaPlex's simulation", assessed.mean, run.cost, 0.003)
        times.append((our_seconds, their_seconds))
    yield (
        f"simulating a base-stock function: {steps / median(each[0] for each in times[1:]) / 1e6:.1f} "
        f"million steps a second, {median(each[1] / each[0] for each in times[1:]):.2f} times as fast as "
        "DynaPlex"
    )
