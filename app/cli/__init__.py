"""The command line. Commands import what they need when they run, so that `--help` and `list` are quick."""

import atexit
import gc
import os
import signal
import socket
import sys
import threading
import time
import warnings
from typing import Annotated

import typer

import wearlab
from wearlab.cli import advice, fitting, scenarios, studies
from wearlab.cli.output import complain
from wearlab.core.collector_tuning import tune_garbage_collector
from wearlab.core.errors import SlowModelWarning

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None, no_args_is_help=True
)
app.command("list")(scenarios.list_presets)
for _command in (
    scenarios.new,
    scenarios.show,
    scenarios.solve,
    scenarios.evaluate,
    scenarios.simulate,
    scenarios.export,
    advice.advise,
    scenarios.train,
    studies.bench,
    studies.sweep,
    studies.compare,
    studies.reproduce,
    fitting.fit,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wearlab {wearlab.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Maintain machines that wear while they feed an inventory. Start with: wearlab bench das-sarkar-1"""


def _stop_soon_after_ctrl_c() -> None:
    """Python hears Ctrl-C only between its own steps, and one step of a solver can be long."""
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.fileno())

    def watch(*_open: socket.socket) -> None:
        while listener.recv(1)[0] != signal.SIGINT:
            continue
        time.sleep(1)
        complain("Stopped.")
        os._exit(130)

    threading.Thread(target=watch, args=(bell,), daemon=True).start()


def main() -> None:
    _stop_soon_after_ctrl_c()
    tune_garbage_collector()
    warnings.simplefilter("ignore", SlowModelWarning)
    atexit.register(gc.freeze)  # which spares a last search of everything that was imported
    os.environ["MPLBACKEND"] = "agg"  # no command opens a window, and the backend named may be missing
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        app()
    except wearlab.WearlabError as error:
        complain(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        complain("Error: out of memory. Leave out grid_step if you gave one, or use a smaller scenario.")
        sys.exit(2)
    except SystemExit as ending:
        if ending.code == 130:  # Ctrl-C: do not wait for a solver's thread
            gc.collect()  # or the locks of a closed pool may be reported as leaked
            complain("Stopped.")
            os._exit(130)
        raise
