"""The routines of a walk that only some models need. Each is compiled when it is first called.

A walk's field with a routine's name holds its address. At first that is a stand-in's, which compiles the
routine, puts it in its own place and passes the call on. So a first answer waits for no more compiling than
its model needs, and a listing goes the same way whatever has been compiled before it.
"""

import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from wearlab.core import pointers
from wearlab.core.steps.compiled.questions import NOTED, QUESTION
from wearlab.core.steps.listing import (
    answers,
    asking,
    breaks,
    folding,
    named_laws,
    quadrature,
    rare_paths,
    reals,
    situations,
)
from wearlab.core.steps.listing.walk import HEAD, INTERRUPTED

# The kinds of their arguments. The first is the address of the walk.
_ROUTINES: dict[Callable[..., float], pointers.Kinds] = {
    answers.ask: QUESTION,
    answers.list_choices: (int, int, float, float),
    answers.list_counts: (int,),
    answers.list_atoms: (int, int, float, float),
    answers.keep_one: (int,),
    asking.settle_if_final: (int, int),
    asking.mark_allowed: (int, int, int),
    rare_paths.add_rare: (int, int, float),
    rare_paths.run_again: (int, int, int),
    situations.find_situations: (int, int),
    situations.enter_situation: (int, int),
    quadrature.begin_draw: (int, int, float, float),
    quadrature.begin_named: (int,),
    named_laws.named_answer: (int, int, float),
    quadrature.judge_trial: (int,),
    quadrature.next_node: (int,),
    breaks.take_note: NOTED,
    breaks.split_at_break: (int, int),
    breaks.hand_on: (int,),
    folding.fold: (int, int, float, float),
    reals.place_reals: (int, int),
}
_interruption = threading.local()


@cache
def _address(routine: Callable[..., float]) -> int:
    return pointers.native(routine, _ROUTINES[routine])


def compiled_so_far() -> int:
    return _address.cache_info().currsize


def _bind(routine: Callable[..., float], address: int, *_: float) -> int:
    """Returns the routine's address; or zero, if Ctrl-C or the like has stopped the compiling."""
    (walk,) = np.frombuffer(pointers.words_at(address, HEAD.itemsize // pointers.WORD), HEAD)
    try:
        walk[routine.__name__] = _address(routine)
        if routine is quadrature.begin_named:
            named_laws.prepare(walk)
    except BaseException as error:
        _interruption.error, walk["trouble"] = error, INTERRUPTED
        return 0
    is_first_draw = routine in (quadrature.begin_draw, quadrature.begin_named) and not walk["nested"]
    if is_first_draw or routine is breaks.take_note:  # notes are only about continuous draws
        walk["note"] = walk["take_note"]
    return _address(routine)


@cache
def _stand_in(routine: Callable[..., float]) -> pointers.StandIn:
    return pointers.StandIn(partial(_bind, routine), _ROUTINES[routine])


def prepare(walk: Any) -> None:
    for routine in _ROUTINES:
        walk[routine.__name__] = _stand_in(routine).address


def raise_interruption() -> None:
    """If this thread has had one. Compiled code takes it for a failed run, and may have gone on."""
    if error := vars(_interruption).pop("error", None):
        raise error
