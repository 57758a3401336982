"""A function's bytecode in one form for Python 3.11 to 3.14.

Bytecode is what Python really runs, and it is there even where the text is not, as in a worker. An
instruction that is not known here stays under its own name, which no frame accepts.
"""

import dis
import operator
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

DEFAULTS, NAMED_DEFAULTS, ANNOTATIONS, CLOSURE = 1, 2, 4, 8  # the attributes of a new function
_VERSION = sys.version_info[:2]
_OPERATORS = {
    "+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod", "**": "pow",
    "@": "matmul", "&": "and_", "|": "or_", "^": "xor", "<<": "lshift", ">>": "rshift",
    "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne",
}  # fmt: skip
_LOOKS = ("load_local", "delete_local", "set_local_aside", "make_cell", "load_cell", "store_cell")
_SKIPPED = {
    *("RESUME", "NOP", "EXTENDED_ARG", "PRECALL", "NOT_TAKEN", "COPY_FREE_VARS"),
    "GET_ITER",  # a loop takes the iterable itself
}
_RENAMED = {  # with the argument's value
    **dict.fromkeys(("LOAD_CONST", "LOAD_SMALL_INT"), "load_constant"),
    **dict.fromkeys(("LOAD_FAST", "LOAD_FAST_CHECK", "LOAD_FAST_BORROW", "LOAD_CLOSURE"), "load_local"),
    **dict.fromkeys(("POP_TOP", "POP_ITER"), "pop"),
    **dict.fromkeys(("PUSH_NULL", "RETURN_GENERATOR"), "push_null"),
    **dict.fromkeys(("RAISE_VARARGS", "RERAISE"), "raise"),
    **dict.fromkeys(("JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT"), "jump"),
    "LOAD_FAST_AND_CLEAR": "set_local_aside",
    "STORE_FAST": "store_local",
    "DELETE_FAST": "delete_local",
    "MAKE_CELL": "make_cell",
    "LOAD_DEREF": "load_cell",
    "STORE_DEREF": "store_cell",
    "STORE_ATTR": "set_attribute",
    "BINARY_SUBSCR": "get_item",
    "STORE_SUBSCR": "set_item",
    "DELETE_SUBSCR": "delete_item",
    "UNPACK_SEQUENCE": "unpack",
    "UNPACK_EX": "unpack_with_star",
    "RETURN_VALUE": "return",
    "YIELD_VALUE": "yield",
    "FOR_ITER": "for",
    "UNARY_NOT": "negate",
    **{
        name: name.lower()
        for name in (
            *(
                "COPY",
                "SWAP",
                "TO_BOOL",
                "LIST_APPEND",
                "LIST_EXTEND",
                "LIST_TO_TUPLE",
                "BUILD_CONST_KEY_MAP",
            ),
            *(
                "BUILD_TUPLE",
                "BUILD_LIST",
                "BUILD_SLICE",
                "BUILD_MAP",
                "BUILD_STRING",
                "LOAD_COMMON_CONSTANT",
            ),
        )
    },
}
_FIXED: dict[str, list[tuple[str, Any]]] = {
    "UNARY_NEGATIVE": [("unary", operator.neg)],
    "UNARY_INVERT": [("unary", operator.invert)],
    "UNARY_POSITIVE": [("unary", operator.pos)],
    "INTRINSIC_UNARY_POSITIVE": [("unary", operator.pos)],
    "INTRINSIC_LIST_TO_TUPLE": [("list_to_tuple", None)],
    "BINARY_SLICE": [("build_slice", 2), ("get_item", None)],
    "STORE_SLICE": [("build_slice", 2), ("set_item", None)],
    "CONVERT_VALUE": [("format", False)],
    "FORMAT_SIMPLE": [("format", False)],
    "FORMAT_WITH_SPEC": [("format", True)],
    "END_FOR": [("push_null", None)] * (_VERSION >= (3, 13)),  # which the next instruction pops
}


class Instruction(NamedTuple):
    """A jump's argument is the place of its target in the list."""

    name: str
    argument: Any
    line: int


def _branch(name: str, target: int) -> Iterator[tuple[str, Any]]:
    if name.endswith("_OR_POP"):
        yield "copy", 1
    if name.endswith("NONE"):
        yield from (("load_constant", None), ("is", None))
    yield "jump_unless" if "IF_FALSE" in name or "NOT_NONE" in name else "jump_if", target
    if name.endswith("_OR_POP"):
        yield "pop", None


def _translated(given: dis.Instruction, code: CodeType, has_names: bool) -> Iterator[tuple[str, Any]]:
    """A call takes so many values off the stack, of which some may be null."""
    name, value, number = given.opname, given.argval, given.arg or 0
    name = given.argrepr if name == "CALL_INTRINSIC_1" else name
    if name in _RENAMED:
        yield _RENAMED[name], value
    elif name in _FIXED:
        yield from _FIXED[name]
    elif "JUMP_" in name and "_IF_" in name:
        yield from _branch(name, value)
    elif name.count("_FAST") == 2:  # two in one
        verbs = (part for part in name.split("_") if part in ("LOAD", "STORE"))
        yield from ((f"{verb.lower()}_local", each) for verb, each in zip(verbs, value, strict=True))
    elif name == "RETURN_CONST":
        yield from (("load_constant", value), ("return", None))
    elif name == "LOAD_GLOBAL":
        both = [("load_global", value), *[("push_null", None)] * (number & 1)]
        yield from both if _VERSION >= (3, 13) else reversed(both)
    elif name in ("LOAD_ATTR", "LOAD_METHOD"):
        is_method = name == "LOAD_METHOD" or (_VERSION >= (3, 12) and number & 1)
        yield from [("get_attribute", value), *[("push_null", None)] * is_method]
    elif name == "LOAD_SUPER_ATTR":
        yield from [("call", 3), ("get_attribute", value), *[("push_null", None)] * (number & 1)]
    elif name == "BINARY_OP" and given.argrepr == "[]":
        yield "get_item", None
    elif name == "BINARY_OP":
        yield (
            "in_place" if "=" in given.argrepr else "binary",
            getattr(operator, _OPERATORS[given.argrepr.rstrip("=")]),
        )
    elif name == "COMPARE_OP":
        yield from [
            ("binary", getattr(operator, _OPERATORS[value])),
            *[("to_bool", None)] * ("bool" in given.argrepr),
        ]
    elif name in ("IS_OP", "CONTAINS_OP"):
        yield from [("is" if name == "IS_OP" else "in", None), *[("negate", None)] * number]
    elif name == "KW_NAMES":
        yield "load_constant", code.co_consts[number]
    elif name in ("CALL", "CALL_KW"):
        yield "call_with_names" if has_names or name == "CALL_KW" else "call", number + 2
    elif name == "CALL_FUNCTION_EX" and (_VERSION >= (3, 14) or not number):
        yield "call_with_star", 3 + (_VERSION >= (3, 14))
    elif name == "MAKE_FUNCTION":
        yield "make_function", None
        parts = (CLOSURE, ANNOTATIONS, NAMED_DEFAULTS, DEFAULTS)
        yield from (("set_function_attribute", part) for part in parts if number & part)
    elif name == "SET_FUNCTION_ATTRIBUTE":
        yield "set_function_attribute", number
    elif name == "FORMAT_VALUE" and not (number & 3 and number & 4):  # a conversion and a form
        yield "format", bool(number & 4)
    elif name not in _SKIPPED:
        yield name, value


def _instructions(code: CodeType) -> list[Instruction]:
    found, places, has_names, line = list[Instruction](), {}, False, code.co_firstlineno
    for given in dis.get_instructions(code):
        places[given.offset], line = len(found), (given.positions and given.positions.lineno) or line
        found += [Instruction(*each, line) for each in _translated(given, code, has_names)]
        has_names = given.opname == "KW_NAMES" or (has_names and given.opname != "CALL")
    return [each._replace(argument=places[each.argument]) if _jumps(each) else each for each in found]


def _jumps(instruction: Instruction) -> bool:
    return instruction.name in ("jump", "jump_if", "jump_unless", "for")


def _following(instructions: list[Instruction], place: int) -> list[int]:
    instruction = instructions[place]
    goes_on = instruction.name not in ("jump", "return", "raise")
    return [place + 1] * goes_on + [instruction.argument] * _jumps(instruction)


@dataclass(frozen=True)
class Bytecode:
    """Handlers of exceptions play no part, since Python does every run again in which one is raised."""

    instructions: list[Instruction]
    targets: frozenset[int]
    loop_ends: dict[int, int]  # by a loop's head: the last jump back to it
    doomed: frozenset[int]  # where every path leads to a raise, whose message need not be compiled

    def is_in_loop(self, place: int) -> bool:
        return any(head <= place <= end for head, end in self.loop_ends.items()) or any(
            each.name == "for" and head <= place < each.argument
            for head, each in enumerate(self.instructions)
        )

    def read_from(self, place: int) -> set[str]:
        """The local variables that may be looked at from this place on, which is in no loop."""
        return {each.argument for each in self.instructions[place:] if each.name in _LOOKS}


@lru_cache(maxsize=1024)
def bytecode_of(code: CodeType, file: str) -> Bytecode:
    """The file tells apart two codes that are otherwise equal."""
    instructions, following, waiting = _instructions(code), dict[int, list[int]](), [0]
    while waiting:
        if (place := waiting.pop()) not in following:
            following[place] = _following(instructions, place)
            waiting += following[place]
    jumps = [
        (instructions[place].argument, place) for place in sorted(following) if _jumps(instructions[place])
    ]
    doomed: set[int] = set()
    for place in sorted(following, reverse=True):
        if instructions[place].name not in ("return", "yield") and doomed.issuperset(following[place]):
            doomed.add(place)
    loop_ends = {target: place for target, place in jumps if target <= place}
    return Bytecode(instructions, frozenset(target for target, _ in jumps), loop_ends, frozenset(doomed))
