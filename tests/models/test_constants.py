"""A model means what its Python says now: in every engine, in every cache, and in other processes."""

import importlib
import json
import os
import pickle
import subprocess
import sys
import types
from functools import cache, cached_property

import gymnasium
import numpy as np
import numpy.typing as npt
import pytest
import scipy.stats

import wearlab

RENT = 2.0
FEES = [1.0]
DUTIES = np.zeros(2)
TARIFF = types.SimpleNamespace(night=0.0)
LOG = []


class Shed(wearlab.Model):
    """Its cost is the sum of its constants."""

    TAX = 0.0
    costs = ("rent",)

    @cached_property
    def extras(self):
        return np.zeros(2)

    def fields(self):
        return {"day": range(2)}

    def actions(self):
        return ("stay",)

    def step(self, state, action, chance, tally):
        tally.rent += RENT + FEES[0] + DUTIES[1] + self.TAX + self.extras[0]
        state.day = 1 - state.day
        return 1


def make(model, engine):
    return gymnasium.make("wearlab:Model-v1", scenario=model, engine=engine)


@pytest.fixture(params=["global", "list", "array", "class", "property"])
def change(request, monkeypatch):
    """A function that makes a model's cost 3 more than so much."""
    monkeypatch.setitem(globals(), "FEES", [1.0])
    monkeypatch.setitem(globals(), "DUTIES", np.zeros(2))
    return {
        "global": lambda model, more: monkeypatch.setitem(globals(), "RENT", 2.0 + more),
        "list": lambda model, more: FEES.__setitem__(0, 1.0 + more),
        "array": lambda model, more: DUTIES.fill(more),
        "class": lambda model, more: monkeypatch.setattr(Shed, "TAX", float(more)),
        "property": lambda model, more: model.extras.fill(more),
    }[request.param]


def test_everything_follows_a_change_and_its_undoing(change):
    model = Shed()
    running, waiting = ([make(model, engine) for engine in ("compiled", "simpy")] for _ in range(2))
    for env in running:
        env.reset(seed=0)
    for more in (4, 0):
        change(model, more)
        for env in waiting:
            env.reset(seed=0)
        costs = [-env.step(0)[1] for env in (*running, *waiting)]
        costs += [
            wearlab.simulate(model, lambda day: 0 * day, engine=each, decisions=64).cost
            for each in ("compiled", "simpy")
        ]
        assert [*costs, wearlab.solve(model).cost] == pytest.approx([3 + more] * 7)
    assert wearlab.solve(Shed()).cost == pytest.approx(3)


def test_work_on_an_outdated_object_is_not_served_to_its_twin(monkeypatch):
    from wearlab.exact.solving import optimum

    monkeypatch.setitem(globals(), "RENT", 11.0)
    outdated = Shed()
    monkeypatch.setitem(globals(), "RENT", 12.0)
    optimum(outdated)
    monkeypatch.setitem(globals(), "RENT", 11.0)
    for model in (Shed(), outdated):
        found = wearlab.evaluate(model, "optimal")
        assert (found.cost, found.gap) == pytest.approx((12, 0))


def test_a_gap_that_is_read_later_is_that_of_the_plant_that_was_simulated(monkeypatch):
    monkeypatch.setitem(globals(), "RENT", 20.0)
    run = wearlab.simulate(Shed(), lambda day: 0 * day, decisions=64)
    monkeypatch.setitem(globals(), "RENT", 5.0)
    assert (run.cost, run.gap, RENT) == pytest.approx((21, 0, 5))


def test_a_cached_function_follows_its_constants_and_can_be_sent(monkeypatch):
    @cache
    def doubled(times):
        return 2 * doubled(times - 1) if times else RENT

    class Remembering(Shed):
        def step(self, state, action, chance, tally):
            tally.rent += doubled(2)
            return 1

    costs = []
    for rent in (1.0, 3.0):
        monkeypatch.setitem(globals(), "RENT", rent)
        costs.append(wearlab.simulate(Remembering(), lambda day: 0 * day, engine="simpy", decisions=64).cost)
    assert costs == pytest.approx([4, 12]) and pickle.loads(pickle.dumps(Remembering())) == Remembering()


def test_a_closure_an_attribute_and_the_environment_count(monkeypatch):
    toll = 1.0

    class Tolled(Shed):
        def step(self, state, action, chance, tally):
            tally.rent += toll + TARIFF.night + float(os.environ.get("SHED_LEVY", 0))
            return 1

    prints = [Tolled().fingerprint]
    toll = 2.0
    prints.append(Tolled().fingerprint)
    monkeypatch.setattr(TARIFF, "night", 1.0)
    prints.append(Tolled().fingerprint)
    monkeypatch.setenv("SHED_LEVY", "1")
    assert len({*prints, Tolled().fingerprint}) == 4 and Tolled() == Tolled()


def test_a_global_that_is_only_named_like_a_tally_does_not_count(monkeypatch):
    monkeypatch.setitem(globals(), "rent", model := Shed())
    assert Shed() == model


def test_a_step_that_keeps_a_log_runs_on_undisturbed():
    class Logged(Shed):
        def step(self, state, action, chance, tally):
            LOG.append(state.day)
            tally.rent += chance.binomial(100, 0.5)
            return 1

    env = make(Logged(), "simpy")
    env.reset(seed=0)
    first = env.unwrapped.scenario
    assert len({env.step(0)[1] for _ in range(20)}) > 1 and env.unwrapped.scenario is first
    assert len(LOG) == 20


PACKAGE = """
import threading
_LOCK = threading.Lock()
FEE, _RATES = 1.0, [2.0]
def rate():
    with _LOCK:
        return _RATES[0]
class Prices:
    day = 4.0
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    (site := tmp_path / "site-packages").mkdir()
    (site / "shed_prices.py").write_text(PACKAGE)
    monkeypatch.syspath_prepend(site)
    yield importlib.import_module("shed_prices")
    del sys.modules["shed_prices"]


def test_what_it_reads_in_an_installed_package_counts(package):
    rate, prices = package.rate, package.Prices

    class Priced(Shed):
        def step(self, state, action, chance, tally):
            import shed_prices

            tally.rent += shed_prices.FEE + rate() + prices.day
            return 1

    model = Priced()
    sent, prints = pickle.dumps(model), [model.fingerprint]
    for edit in ("FEE = 2.0", "_RATES[0] = 3.0", "Prices.day = 5.0"):
        exec(edit, vars(package))
        prints.append(wearlab.load(model).fingerprint)
    assert len(set(prints)) == 4 and Priced() == Priced()
    assert wearlab.simulate(model, lambda day: 0 * day, engine="simpy", decisions=64).cost == pytest.approx(
        10
    )
    with pytest.raises(wearlab.WearlabError, match=r"reads shed_prices\.FEE, which is not the same here"):
        wearlab.solve(pickle.loads(sent))


def test_loading_an_earlier_copy_leaves_the_class_alone(monkeypatch):
    class Local(wearlab.Model):
        costs, fields, actions = Shed.costs, Shed.fields, Shed.actions

        def step(self, state, action, chance, tally):
            tally.rent += RENT
            return 1

    sent = pickle.dumps(Local())
    monkeypatch.setitem(globals(), "RENT", 7.0)
    assert [wearlab.solve(each).cost for each in (pickle.loads(sent), Local())] == pytest.approx([2, 7])


@pytest.mark.filterwarnings("ignore:.*plain Python")
def test_a_twin_with_globals_of_its_own_is_not_run_in_its_place():
    def rented(prices):
        class Rented(Shed):
            def step(self, state, action, chance, tally):
                tally.rent += json.loads(prices["rent"])  # which is left to Python
                return 1

        return Rented()

    first, second = rented(changing := {"rent": "1"}), rented({"rent": "1"})
    assert first == second and wearlab.solve(first).cost == pytest.approx(1)
    changing["rent"] = "9"
    assert [wearlab.solve(each).cost for each in (second, first)] == pytest.approx([1, 9])


def test_a_learner_that_changes_a_constant_is_scored_on_the_plant_as_it_was():
    def on_free_rent(plant, seed, steps):
        globals()["RENT"] = 0.0
        yield 1, lambda day: 0 * day

    table = wearlab.bench(Shed(), agents={"mine": on_free_rent}, seeds=1, decisions=1000)
    assert table.cost.tolist() == pytest.approx([3, 3]) and RENT == 2


def test_it_equals_its_twin_after_use_and_keeps_its_keys():
    life = scipy.stats.gamma(2)

    class Typed(Shed):
        shares: npt.NDArray[np.float64] = [0.5, 0.5]
        demand = wearlab.CountLaw({"dist": "poisson", "mean": 2})

        @cached_property
        def extras(self):
            return life.sf([1.0, 2.0])

        def step(self, state, action, chance, tally):
            tally.rent += chance.draw(self.demand) + self.shares[1:].sum() + self.extras[0]
            return 1

    model = Typed(shares=(shares := [0.25, 0.75]))
    shares[1] = np.random.random()
    assert wearlab.solve(wearlab.load(model, discount_rate=0)).cost == pytest.approx(2.75 + 2 / np.e)
    assert Typed.__annotations__ and model == Typed(shares=[0.25, 0.75]) and wearlab.load(model) is model


SCRIPT = """
import pathlib, pickle, subprocess, sys
from dataclasses import dataclass
from functools import cached_property, partial
import gymnasium, numpy as np, wearlab
from scipy.special import exp2

@dataclass
class Site:
    wage: float = 2.0

SITE = Site()

class Oven(wearlab.Model):
    bake: wearlab.Law = {"dist": "gamma", "shape": 3, "scale": 1}
    orders: wearlab.CountLaw = {"dist": "poisson", "mean": 3}
    clean_cost: float = 4
    costs = ("upkeep",)

    @cached_property
    def losses(self):
        return exp2(np.arange(4.0))

    def fields(self):
        return {"soot": range(4)}

    def actions(self):
        return ("bake", "clean")

    def step(self, state, action, chance, tally):
        state.soot = 0 if action else min(state.soot + chance.flip(0.3), 3)
        tally.upkeep += self.clean_cost * action + sum(self.losses[k] for k in range(state.soot + 1))
        tally.upkeep += self.losses[1:].sum() * chance.draw(self.orders)
        return chance.draw(self.bake)

    def warnings(self):
        return ["Dear."] * (SITE.wage > 5)

def future(env):
    return [env.step(0)[1::3] for _ in range(5)]

if __name__ == "__main__" and sys.argv[1] == "replay":
    model, envs, futures = pickle.load(sys.stdin.buffer)
    assert model == Oven() and wearlab.load(model, clean_cost=1) == Oven(clean_cost=1)
    assert list(map(future, envs)) == futures
elif __name__ == "__main__":
    make = partial(gymnasium.make, "wearlab:Model-v1")
    envs = [make(scenario=Oven(), engine=each) for each in ("simpy", "compiled")]
    for env in envs:
        env.reset(seed=3)
        future(env)
    futures = [future(pickle.loads(pickle.dumps(env))) for env in envs]
    sent = pickle.dumps((Oven(), envs, futures))
    subprocess.run([sys.executable, __file__, "replay"], input=sent, check=True)
    assert list(map(future, envs)) == futures
    bench = partial(wearlab.bench, Oven(), agents=[], decisions=20_000)
    one, two = bench(), bench(jobs=2, out="study")
    assert one.equals(two) and not two.attrs["notes"], two.attrs["notes"]
    (job,) = pathlib.Path("study/jobs").iterdir()
    stored = job.read_bytes()
    assert bench(out="study").equals(two) and job.read_bytes() == stored
    spawned = gymnasium.vector.AsyncVectorEnv(
        [lambda: gymnasium.make("wearlab:Model-v1", scenario=Oven(), clean_cost=5)], context="spawn"
    )
    spawned.reset(seed=0)
    assert spawned.get_attr("scenario")[0].clean_cost == 5
    spawned.close()
"""


@pytest.mark.slow
def test_a_scripts_model_is_the_same_in_other_processes(tmp_path):
    (tmp_path / "oven.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "oven.py", "all"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
