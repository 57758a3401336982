"""Runs the sections named, or all."""

import os
import platform
import sys

from threadpoolctl import threadpool_limits

from wearlab.experiments.speed import scale, simulators, solvers

SECTIONS = {
    "peers": solvers.against_peers,
    "methods": solvers.methods,
    "simulators": simulators.simulators,
    "lines": simulators.lines,
    "environments": simulators.environments,
    "scale": scale.growth,
    "startup": scale.startup,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(SECTIONS):
        raise SystemExit(f"The sections are: {', '.join(SECTIONS)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with threadpool_limits(1):
        for name in sys.argv[1:] or SECTIONS:
            print(f"\n{name}")
            for line in SECTIONS[name]():
                print(f"  {line}", flush=True)
