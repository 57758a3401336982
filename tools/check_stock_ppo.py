"""Stock PPO on the default environment, against the same inside `relative_reward`.

    ./run check-stock-ppo [PRESET ...] [--seeds 3] [--steps 100000] [--only default|wrapped]

It prints the exact gap of each run, and fails where the default's mean gap is clearly the larger.
"""

import argparse
from statistics import mean

import torch
from stable_baselines3 import PPO

import wearlab

PRESETS = ("repair-replace", "replacement", "single-buffer-3", "das-sarkar-1")
ARMS = ("default", "wrapped")
CLEARLY = 0.01  # of the optimal cost


def gap(preset, arm, seed, steps):
    env = wearlab.make_sb3_env(preset, 8)
    env = wearlab.relative_reward(env) if arm == "wrapped" else env
    return wearlab.evaluate(preset, PPO("MlpPolicy", env, n_steps=256, seed=seed).learn(steps)).gap


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("presets", nargs="*", default=PRESETS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--only", choices=ARMS)
    options, worse = parser.parse_args(), []
    torch.set_num_threads(1)
    for preset in options.presets:
        means = {}
        for arm in [options.only] if options.only else ARMS:
            gaps = [gap(preset, arm, seed, options.steps) for seed in range(options.seeds)]
            means[arm] = mean(gaps)
            print(f"{preset}, {arm}: {', '.join(f'{each:.3%}' for each in gaps)}", flush=True)
        if not options.only and means["default"] > means["wrapped"] + CLEARLY:
            worse.append(preset)
    if worse:
        raise SystemExit(f"The default reward does worse on {', '.join(worse)}.")


if __name__ == "__main__":
    main()
