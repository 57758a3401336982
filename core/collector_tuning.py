"""Python's garbage collector, in the processes that are wearlab's own."""

import gc

# Between two collections, where Python's default is 700. A small model's answer then needs none.
_NEW_OBJECTS = 250_000


def tune_garbage_collector() -> None:
    """Importing and compiling make many lasting objects, and searching them takes a fifth of that time."""
    gc.set_threshold(_NEW_OBJECTS)
