"""Calling code, and reading memory, by address.

A loop that calls a model's step through a pointer is compiled once for all models, and can call plain Python
in the same way. Every such function has the form of a Numba function that returns a float: it is given room
for its result and for an exception, and returns zero unless it raised. A test pins that assumption.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

WORD = 8  # bytes, of an address, a whole number or a float
BYTES = ir.IntType(8).as_pointer()
_C_TYPES: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
_NUMBA_TYPES = {int: types.int64, float: types.float64}
Kinds = Sequence[type]  # of a function's arguments: each is int or float


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """Within an intrinsic: a C-ordered array over memory that it does not own."""
    array = context.make_array(kind)(context, builder)
    item = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [item]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=item, meminfo=None)
    return array._getvalue()


def called(builder: Any, address: Any, arguments: list[Any]) -> tuple[Any, Any]:
    """Within an intrinsic: whether the function at this address raised, and its result."""
    result, exception = cgutils.alloca_once(builder, ir.DoubleType()), cgutils.alloca_once(builder, BYTES)
    arguments = [result, exception, *arguments]
    kind = ir.FunctionType(ir.IntType(32), [each.type for each in arguments])
    status = builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)
    return cgutils.is_not_null(builder, status), builder.load(result)


def _call(_: Any, address: Any, arguments: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        outcome = called(builder, given[0], cgutils.unpack_tuple(builder, given[1]))
        return context.make_tuple(builder, signature.return_type, outcome)

    return types.Tuple((types.boolean, types.float64))(types.int64, arguments), lower


def _address_of(_: Any, thing: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        is_array = isinstance(thing, types.Array)
        data = context.make_array(thing)(context, builder, given[0]).data if is_array else given[0]
        return builder.ptrtoint(data, ir.IntType(64))

    return types.int64(thing), lower


def _lower_row(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    return array_at(context, builder, signature.return_type, builder.inttoptr(given[0], BYTES), [given[1]])


def _floats_at(_: Any, address: Any, length: Any) -> Any:
    return types.float64[::1](types.int64, types.int64), _lower_row


def _ints_at(_: Any, address: Any, length: Any) -> Any:
    return types.int64[::1](types.int64, types.int64), _lower_row


def _size_of(_: Any, thing: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return context.get_constant(types.int64, context.get_abi_sizeof(given[0].type))

    return types.int64(thing), lower


def _put(_: Any, address: Any, thing: Any, example: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        if thing == example:
            builder.store(given[1], builder.inttoptr(given[0], given[1].type.as_pointer()), align=WORD)
        return context.get_constant(types.boolean, thing == example)

    return types.boolean(types.int64, thing, example), lower


def _taken(_: Any, address: Any, example: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(builder.inttoptr(given[0], given[1].type.as_pointer()), align=WORD)

    return example(types.int64, example), lower


def _claim(_: Any, address: Any, word: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        place = builder.inttoptr(given[0], given[1].type.as_pointer())
        return builder.extract_value(builder.cmpxchg(place, given[1].type(0), given[1], "seq_cst"), 1)

    return types.boolean(types.int64, types.int64), lower


# For code without reference counts: a value of any type, such as a tuple of arrays, which Python must keep
# alive.
size_of: Callable[[Any], int] = intrinsic(_size_of)  # in bytes
put: Callable[[int, Any, Any], bool] = intrinsic(_put)  # write it, unless its type is not the example's
taken: Callable[[int, Any], Any] = intrinsic(_taken)  # read one of the example's type
claim: Callable[[int, int], bool] = intrinsic(_claim)  # write a word over a zero; only one thread succeeds
call: Callable[[int, tuple[Any, ...]], tuple[bool, float]] = intrinsic(_call)  # whether it raised; its result
address_of: Callable[[Any], int] = intrinsic(_address_of)  # of an array or a record
floats_at: Callable[[int, int], Any] = intrinsic(_floats_at)  # so many of them
ints_at: Callable[[int, int], Any] = intrinsic(_ints_at)


class _QuicklyNamedRecord(types.Record):  # type: ignore[misc]
    """Numba writes a type out at each of its passes, which for hundreds of fields slows the compiling."""

    def __repr__(self) -> str:
        return str(self.name)


register_model(_QuicklyNamedRecord)(models.RecordModel)


@cache
def _record_type(dtype: np.dtype[Any]) -> Any:
    plain = numba.from_dtype(dtype)
    fields = [(name, field._asdict()) for name, field in plain.fields.items()]
    return _QuicklyNamedRecord(fields, plain.size, plain.aligned)


def record_at(dtype: np.dtype[Any]) -> Callable[[int], Any]:
    """For compiled code: the function from an address to the record there."""

    def record(_: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            return builder.inttoptr(given[0], context.get_value_type(signature.return_type))

        return _record_type(dtype)(types.int64), lower

    return intrinsic(record)  # type: ignore[no-any-return]


def native(function: Any, kinds: Kinds) -> int:
    """The address of a compiled function that returns a float."""
    signature = tuple(_NUMBA_TYPES[kind] for kind in kinds)
    function.compile(signature)
    result = function.overloads[signature]
    assert result.signature.return_type == types.float64
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _prototype(kinds: Kinds) -> Any:
    arguments = (_C_TYPES[kind] for kind in kinds)
    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p, *arguments)


def caller(address: int, kinds: Kinds) -> Callable[..., float | None]:
    """For Python: the function at an address. It gives None if that raised."""
    function = _prototype(kinds)(address)

    def call_it(*arguments: float) -> float | None:
        result, exception = ctypes.c_double(), ctypes.c_void_p()
        return None if function(ctypes.byref(result), ctypes.byref(exception), *arguments) else result.value

    return call_it


_raised = threading.local()


class CallbackError(Exception):
    """Compiled code raises this when a `Callback` has failed. Python then gets the callback's own error."""

    def __init__(self) -> None:
        raise _raised.error


class Callback:
    """A Python function at an `address`, which is valid while this object lives."""

    def __init__(self, function: Callable[..., float], kinds: Kinds) -> None:
        def guarded(result: Any, _: Any, *arguments: float) -> int:
            try:
                result[0] = function(*arguments)
            except BaseException as error:  # Ctrl-C too
                _raised.error = error
                return 1
            return 0

        self._guarded = _prototype(kinds)(guarded)
        self.address = int(ctypes.cast(self._guarded, ctypes.c_void_p).value or 0)


class StandIn:
    """Passes each call on to the address that `find` gives for its arguments, and fails if that is zero."""

    def __init__(self, find: Callable[..., int], kinds: Kinds) -> None:
        prototype = _prototype(kinds)

        def pass_on(result: Any, exception: int, *arguments: float) -> int:
            address = find(*arguments)
            return int(prototype(address)(result, exception, *arguments)) if address else 1

        self._pass_on = prototype(pass_on)
        self.address = int(ctypes.cast(self._pass_on, ctypes.c_void_p).value or 0)


def doubles_at(address: int, length: int) -> Any:
    """For Python: a list-like view."""
    return (ctypes.c_double * length).from_address(address)


def words_at(address: int, length: int) -> Any:
    return (ctypes.c_int64 * length).from_address(address)


class _Pin(ctypes.c_int64 * 1):  # type: ignore[misc]
    pass


def pin(*things: Any) -> Any:
    """An array that keeps these things, and so their addresses, for as long as it lives."""
    buffer: Any = _Pin()
    buffer.things = things
    return np.frombuffer(buffer, dtype=np.int64)
