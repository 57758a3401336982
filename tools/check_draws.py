"""Solve random steps with windows, remainders and pairs of draws, and compare each with its closed form.

    ./run check-draws [--steps 200] [--first 0] [--plain]

Each step charges 1, and a price for an event. The price is set so that the event makes up a third to nine
tenths of the cost, however rare it is. With --plain the steps cannot be compiled. The command fails if a cost
is over 0.1% off, if a single draw is refused, or if over one step in twenty is.
"""

import argparse
import math
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import wearlab

TOLERANCE, MOST_REFUSED = 1e-3, 0.05
SOURCE = """import math
import scipy
import wearlab


class Step(wearlab.Model):
    first: wearlab.Law = {first}
    second: wearlab.Law = {second}
    costs = ("upkeep",)

    def fields(self):
        return {{"nothing": range(1)}}

    def actions(self):
        return ("run",)

    def step(self, state, action, chance, tally):
        x = chance.draw(self.first{bounds})
        y = {other}
        tally.upkeep += 1 + {price!r} * ({event})
        return {time}
"""
Law = tuple[dict[str, Any], Any]  # as wearlab is given it, and as SciPy has it


class Case(NamedTuple):
    event: str
    mean: float
    first: dict[str, Any]
    second: dict[str, Any] | None = None
    bounds: str = ""


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.4g}")


def gamma(shape: float, scale: float) -> Law:
    return {"dist": "gamma", "shape": shape, "scale": scale}, stats.gamma(shape, scale=scale)


def weibull(shape: float, scale: float) -> Law:
    return {"dist": "weibull", "shape": shape, "scale": scale}, stats.weibull_min(shape, scale=scale)


def lognormal(sigma: float, scale: float) -> Law:
    return {"dist": "lognormal", "mu": math.log(scale), "sigma": sigma}, stats.lognorm(sigma, scale=scale)


def any_law(rng: np.random.Generator) -> Law:
    scale, shape, low = between(rng, 0.01, 1e4), between(rng, 0.6, 8), between(rng, 0.01, 3)
    ends = {"low": low * scale, "high": (low + 1) * scale}
    laws = [
        weibull(1, scale),
        weibull(shape, scale),
        gamma(shape, scale),
        lognormal(shape / 8, scale),
        ({"dist": "uniform", **ends}, stats.uniform(low * scale, scale)),
        ({"dist": "triangular", "mode": (low + 0.3) * scale, **ends}, stats.triang(0.3, low * scale, scale)),
        ({"dist": "gompertz", "shape": low, "rate": 1 / scale}, stats.gompertz(low, scale=scale)),
    ]
    return laws[rng.integers(len(laws))]


def mass(law: Any, low: Any, high: Any) -> float:
    """Of some windows, each from the tail in which it is accurate."""
    parts = np.where(law.cdf(low) < 0.5, law.cdf(high) - law.cdf(low), law.sf(low) - law.sf(high))
    return float(parts.sum())


def some_window(rng: np.random.Generator, law: Any, rarest: float = 1e-7) -> tuple[float, float]:
    tail, share = between(rng, rarest, 0.5), between(rng, 1e-3, 0.5)
    low, high = sorted((law.ppf if rng.random() < 0.5 else law.isf)([tail, tail * (1 + share)]).tolist())
    return low, high


def window(rng: np.random.Generator) -> Case:
    written, law = any_law(rng)
    low, high = some_window(rng, law)
    middle, half = (low + high) / 2, (high - low) / 2
    events = [
        f"{low} < x < {high}",
        f"not (x <= {low} or x >= {high})",
        f"abs(x - {middle}) < {half}",
        f"(x - {middle}) ** 2 < {half**2}",
        f"(x - {low}) * ({high} - x) > 0",
        f"min(x - {low}, {high} - x) > 0",
        f"math.floor((x - {low}) / {high - low}) == 0",
        f"{math.log(low)} < math.log(x) < {math.log(high)}",
        *[f"x * x - {2 * middle} * x + {low * high} < 0"] * (half > 1e-4 * middle),
    ]
    return Case(events[rng.integers(len(events))], mass(law, low, high), written)


def conditioned_window(rng: np.random.Generator) -> Case:
    written, law = any_law(rng)
    above, low, high, below = sorted(law.isf(between(rng, 1e-6, 1) * rng.random(4)).tolist())
    high = low + (high - low) * between(rng, 0.01, 1)
    share = mass(law, low, high) / mass(law, above, below)
    return Case(f"{low} < x <= {high}", share, written, bounds=f", {above}, {below}")


def remainder(rng: np.random.Generator) -> Case:
    written, law = any_law(rng)
    period = float(f"{law.std() / between(rng, 0.5, 3000):.3g}")
    low, high = sorted((period * rng.random(2)).tolist())
    high = low + (high - low) * between(rng, 0.02, 1)
    starts = period * np.arange(math.ceil(law.isf(1e-9) / period) + 1)
    middle, half = (low + high) / 2, (high - low) / 2
    events = [
        f"{low} < x % {period} < {high}",
        f"{low} < x - {period} * int(x / {period}) < {high}",
        f"abs(x - x // {period} * {period} - {middle}) < {half}",
    ]
    return Case(events[rng.integers(len(events))], mass(law, starts + low, starts + high), written)


def whole_days(rng: np.random.Generator) -> Case:
    written, law = any_law(rng)
    day, week = float(f"{law.std() / between(rng, 2, 300):.3g}"), int(rng.integers(2, 30))
    starts = day * np.arange(1, math.ceil(law.isf(1e-9) / day) + 1, week)
    return Case(f"int(x / {day}) % {week} == 1", mass(law, starts, starts + day), written)


def sum_of_two(rng: np.random.Generator) -> Case:
    scale, one, other = between(rng, 0.1, 1000), between(rng, 0.7, 200), between(rng, 0.7, 20)
    total = gamma(one + other, scale)[1]
    low, high = some_window(rng, total, 1e-4)
    laws = gamma(one, scale)[0], gamma(other, scale)[0]
    if rng.random() < 0.7:
        return Case(f"{low} < x + y < {high}", mass(total, low, high), *laws)
    period = float(f"{total.std() * between(rng, 0.2, 3):.3g}")
    starts = period * np.arange(math.ceil(total.isf(1e-9) / period) + 1)
    return Case(f"(x + y) % {period} < {period / 3}", mass(total, starts, starts + period / 3), *laws)


def together(rng: np.random.Generator) -> Case:
    one, other = between(rng, 1, 1000), between(rng, 1, 1000)
    gap = min(one, other) * between(rng, 1e-3, 1)
    chance = -(one * math.expm1(-gap / one) + other * math.expm1(-gap / other)) / (one + other)
    return Case(f"abs(x - y) < {gap}", chance, weibull(1, one)[0], weibull(1, other)[0])


def ratio_or_product(rng: np.random.Generator) -> Case:
    sigmas, scales = [between(rng, 0.01, 1.5) for _ in "xy"], [between(rng, 0.1, 1000) for _ in "xy"]
    sign, scale = ("*", scales[0] * scales[1]) if rng.random() < 0.5 else ("/", scales[0] / scales[1])
    law = lognormal(math.hypot(*sigmas), scale)[1]
    low, high = some_window(rng, law, 1e-4)
    first, second = (lognormal(*each)[0] for each in zip(sigmas, scales, strict=True))
    return Case(f"{low} < x {sign} y < {high}", mass(law, low, high), first, second)


def two_windows(rng: np.random.Generator) -> Case:
    (first, one), (second, other) = any_law(rng), any_law(rng)
    of_x, of_y = some_window(rng, one, 1e-4), some_window(rng, other, 1e-4)
    parts = rng.permutation(["{} < x < {}".format(*of_x), "{} < y < {}".format(*of_y)])
    return Case(" and ".join(parts), mass(one, *of_x) * mass(other, *of_y), first, second)


def first_of_two(rng: np.random.Generator) -> Case:
    shape, scales = between(rng, 0.7, 6), [between(rng, 10, 1000) for _ in "xy"]
    law = weibull(shape, sum(each**-shape for each in scales) ** (-1 / shape))[1]
    low, high = some_window(rng, law, 1e-4)
    first, second = (weibull(shape, each)[0] for each in scales)
    return Case(f"{low} < min(x, y) < {high}", mass(law, low, high), first, second)


KINDS: list[Callable[[np.random.Generator], Case]] = [
    *(window, remainder, sum_of_two, window, together, conditioned_window),
    *(ratio_or_product, remainder, two_windows, whole_days, first_of_two),
]


def check(seed: int, folder: Path, is_plain: bool = False) -> tuple[Case, float | None]:
    """The step, and its cost's relative error; None if it is refused."""
    rng = np.random.default_rng([35, seed])
    case = KINDS[seed % len(KINDS)](rng)
    added = between(rng, 0.5, 9)
    path = folder / f"step_{seed}.py"
    path.write_text(
        SOURCE.format(
            **case._asdict() | {"second": case.second or 1},
            other="chance.draw(self.second)" if case.second else 0,
            price=added / case.mean,
            time="scipy.special.gamma(1.0)" if is_plain else 1,
        )
    )
    try:
        with warnings.catch_warnings(action="ignore" if is_plain else "error"):
            return case, wearlab.solve(wearlab.load(f"{path}:Step")).cost / (1 + added) - 1
    except wearlab.NoExactModelError:
        return case, None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--plain", action="store_true")
    given, errors, refused = parser.parse_args(), [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(given.first, given.first + given.steps):
            case, error = check(seed, Path(folder), given.plain)
            if error is None:
                refused.append(case)
            else:
                errors.append(abs(error))
            if error is None or abs(error) > TOLERANCE:
                print(f"{seed}: {'refused' if error is None else f'off by {error:.3%}'}: {case}", flush=True)
    wrong = sum(error > TOLERANCE for error in errors)
    print(
        f"{given.steps} steps: {wrong} off, {len(refused)} refused. The largest error is {max(errors):.4%}."
    )
    return bool(
        wrong or len(refused) > MOST_REFUSED * given.steps or not all(each.second for each in refused)
    )


if __name__ == "__main__":
    sys.exit(main())
