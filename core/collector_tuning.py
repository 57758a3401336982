"""Python's garbage collector, in the processes that are wearlab's own."""

import gc

_NEW_OBJECTS = 100_000  # between two collections, where Python's default is 700


def tune_garbage_collector() -> None:
    """Importing and compiling make many lasting objects, and searching them takes a fifth of that time."""
    gc.set_threshold(_NEW_OBJECTS)
