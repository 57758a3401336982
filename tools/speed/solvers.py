"""Solving: against Storm and mdpsolver, and method against method.

The peers are installed for this benchmark alone (`pip install stormpy mdpsolver`). They get the flat model
after the data transformation, and only their solving is timed.
"""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import pairwise
from statistics import median

import numpy as np
from scipy import sparse

from speed import agree, timed
from speed.commands import busy_core, solved
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.exact import scoring, solving
from wearlab.exact.decision_process import DecisionProcess
from wearlab.exact.results import Solution
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario

_ROUNDS = 7
_BUSY_ROUNDS = 21  # as single times then vary by half
Flat = tuple[sparse.csr_array, Floats, Ints]  # a row and a cost rate for each choice; each state's first row


def flattened(model: DecisionProcess) -> Flat:
    counts = np.where(np.arange(model.states) < model.grid.size, model.cost.shape[1], 1)
    states, actions = np.nonzero(np.arange(model.cost.shape[1]) < counts[:, None])
    post_states = model.post_state[states, actions]
    moving = 0.99 * model.duration.min() / model.duration[post_states]
    staying = sparse.csr_array(
        (1 - moving, (np.arange(len(post_states)), states)), shape=(len(post_states), model.states)
    )
    rows = sparse.diags_array(moving) @ model.rows(np.arange(len(model.duration)))[post_states] + staying
    rows.sort_indices()
    return (
        sparse.csr_array(rows),
        model.cost[states, actions] / model.duration[post_states],
        np.append(0, np.cumsum(counts)),
    )


def _storm(flat: Flat, cost: float) -> Callable[[], float]:
    """A function that has Storm solve the model, and gives the seconds."""
    import stormpy  # pyright: ignore[reportMissingImports]

    rows, costs, starts = flat
    builder = stormpy.datastructures.SparseMatrixBuilder[float](
        force_dimensions=False, has_custom_row_grouping=True
    )
    entries = rows.tocoo()
    builder.add_next_values(
        entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), starts[:-1].tolist()
    )
    labels = stormpy.models.StateLabeling(rows.shape[1])
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    rewards = {
        "c": stormpy.models.SparseRewardModel[float](optional_state_action_reward_vector=costs.tolist())
    }
    mdp = stormpy.models.SparseMdp[float](
        stormpy.models.SparseModelComponents[float](builder.build(), labels, rewards)
    )
    question = stormpy.parse_property('R{"c"}min=? [LRA]')

    def solve() -> float:
        seconds, result = timed(lambda: stormpy.model_checking(mdp, question))
        agree("Storm", result.get_finite_value_vector()[0], cost, 1e-5)
        return seconds

    return solve


def _mdpsolver(flat: Flat, cost: float) -> Iterator[tuple[str, float]]:
    import mdpsolver  # pyright: ignore[reportMissingImports]

    rows, costs, starts = flat
    states = list(pairwise(starts.tolist()))
    chances, columns = (
        [[array[rows.indptr[row] : rows.indptr[row + 1]].tolist() for row in range(*span)] for span in states]
        for array in (rows.data, rows.indices)
    )
    for algorithm in ("mpi", "vi"):
        peer = mdpsolver.model()
        peer.mdp(
            rewards=[(-costs[slice(*span)]).tolist() for span in states],
            tranMatProbs=chances,
            tranMatColumns=columns,
        )
        peer.solve(algorithm, 1e-8 * cost, criterion="average", parallel=False, makeFinalCheck=False)
        values = -np.array(peer.getValueVector())
        agree("mdpsolver", float((costs + rows @ values)[: starts[1]].min() - values[0]), cost, 1e-5)
        yield f"mdpsolver ({algorithm})", peer.getRuntime() / 1000


def _quickest(plant: Scenario, method: str | None, repeats: int) -> Solution:
    """Its `seconds` leave out the check on finer grids, which no peer makes."""
    return min((solving.solve(plant, method=method) for _ in range(repeats)), key=lambda found: found.seconds)


def _repeated(plant: Scenario) -> float:
    return median(solving.solve(plant).seconds for _ in range(_ROUNDS))


def _fresh(preset: str, changes: dict[str, str] | None = None) -> float:
    return float(solved(preset, changes)["seconds"])


def _against_storm(preset: str, flat: Flat, cost: float) -> Iterator[str]:
    """All take turns, and each figure is the median of its rounds."""
    storm, plant = _storm(flat, cost), load(preset)
    theirs, fresh, repeated = np.array(
        [[storm(), _fresh(preset), _repeated(plant)] for _ in range(_ROUNDS)]
    ).T
    yield f"  Storm solves in {median(theirs):.2f} s"
    for name, ours in (("in a fresh process", fresh), ("repeated in one process", repeated)):
        yield f"  {name}: {median(ours):.3f} s, {median(theirs / ours):.0f} times as fast"


def _beside_a_busy_core(preset: str) -> str:
    one_thread = {"OPENBLAS_NUM_THREADS": "1"}
    with busy_core():
        rounds = [[_fresh(preset), _fresh(preset, one_thread)] for _ in range(_BUSY_ROUNDS)]
    default, single = np.array(rounds).T
    return f"  beside a busy core: {median(default):.3f} s, {median(default / single):.2f} times one thread's"


def against_peers() -> Iterator[str]:
    """wearlab's time is the `seconds` of a solution: building the model, and solving it."""
    for name in ("stormpy", "mdpsolver"):
        if not find_spec(name):
            yield f"{name} is not installed: pip install {name}"
    for preset in ("single-buffer-1", "multi-buffer-three"):
        yield preset
        cost = solved(preset)["cost"]
        flat = flattened(scoring.problem_of(load(preset)).model)
        if find_spec("stormpy"):
            yield from _against_storm(preset, flat, cost)
        yield _beside_a_busy_core(preset)
        for name, theirs in _mdpsolver(flat, cost) if find_spec("mdpsolver") else ():
            ratio = theirs / _repeated(load(preset))
            yield f"  {name} solves in {theirs:.2f} s: {ratio:.0f} times a repeated solve"


def methods() -> Iterator[str]:
    for preset in ("das-sarkar-1", "single-buffer-1", "multi-buffer-three", "repair-replace", "hedging"):
        plant = load(preset, **({"observe": "age"} if preset == "das-sarkar-1" else {}))
        best = _quickest(plant, None, repeats=3)
        ratios = []
        for method in ("control-limit", "value-iteration"):
            try:
                found = _quickest(plant, method, repeats=2)
            except WearlabError:
                continue
            agree(method, found.cost, best.cost, 1e-6)
            ratios.append(f"{method} {found.seconds / best.seconds:.1f} times that")
        yield f"{preset}: policy-iteration {best.seconds:.3f} s; {'; '.join(ratios)}"
