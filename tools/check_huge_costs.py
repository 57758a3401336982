"""Solve random models with huge costs, and compare with rational arithmetic.

./run check-huge-costs 1000        # by elimination
./run check-huge-costs 200 101     # with 101 times the states, by iteration
"""

import sys
import warnings
from pathlib import Path

import wearlab

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from tabled_models import faults


def main(count: int, climates: int = 1) -> int:
    warnings.simplefilter("error", RuntimeWarning)
    wrong = refused = 0
    for seed in range(count):
        try:
            found = faults(seed, climates)
            wrong += bool(found)
        except wearlab.WearlabError as error:
            found, refused = [f"refused: {error}"], refused + 1
        for fault in found:
            print(f"seed {seed}: {fault}", flush=True)
    print(f"Of {count} models, {wrong} are wrong and {refused} are refused.")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
