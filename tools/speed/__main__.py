"""Runs the sections named, or all."""

import argparse
import os
import platform
from collections.abc import Callable, Iterator

from speed import commands, families, fleets, listings, own_model, scale, simulators, solvers


def main() -> None:
    sections: dict[str, Callable[[], Iterator[str]]] = {
        "peers": solvers.against_peers,
        "model": own_model.against_dynaplex,
        "listings": listings.long_listings,
        "methods": solvers.methods,
        "simulators": simulators.simulators,
        "engine": lambda: simulators.engine_beside(arguments.beside),
        "lines": simulators.lines,
        "environments": simulators.environments,
        "families": families.environments,
        "scale": scale.growth,
        "fleets": fleets.growth,
        "large": lambda: scale.large(arguments.beside),
        "startup": lambda: commands.startup(arguments.beside),
    }
    parser = argparse.ArgumentParser(prog="./run speed")
    parser.add_argument("sections", nargs="*", help=f"Some of {', '.join(sections)}. By default, all.")
    parser.add_argument("--beside", metavar="PYTHON", help="The Python of another install, to compare with.")
    arguments = parser.parse_args()
    if not set(arguments.sections) <= set(sections):
        parser.error(f"The sections are: {', '.join(sections)}.")
    if arguments.beside and os.sep in arguments.beside:
        arguments.beside = os.path.abspath(arguments.beside)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.sections or sections:
        print(f"\n{name}")
        for line in sections[name]():
            print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()
