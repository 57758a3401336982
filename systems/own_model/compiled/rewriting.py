"""Changes to the user's code that make Numba give it the meaning that it has in Python."""

import ast
import linecache
import operator
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

from numba.core import cgutils, compiler, ir, ir_utils, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import intrinsic

from wearlab.core.compile_pipelines import Part, pipeline
from wearlab.systems.own_model.compiled.handles import as_whole, setter
from wearlab.systems.own_model.reach import codes_in

_CONSUMERS = ("sum", "min", "max", "any", "all", "sorted", "list")  # which take a list as well as a generator


def _unchanged(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if context.enable_nrt:
        context.nrt.incref(builder, kind, value)
    return value


def _index(_: Any, index: Any) -> Any:
    """True and False index as 1 and 0. So does a float that is whole, as a variable may have become one."""
    kinds = list(index) if isinstance(index, types.BaseTuple) else [index]
    changed = [types.int64 if isinstance(each, types.Boolean | types.Float) else each for each in kinds]

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, given[0]) if isinstance(index, types.BaseTuple) else given
        found = [
            (_unchanged if kind == new else as_whole)(context, builder, kind, value)
            for kind, new, value in zip(kinds, changed, values, strict=True)
        ]
        return context.make_tuple(builder, result, found) if isinstance(index, types.BaseTuple) else found[0]

    result = types.BaseTuple.from_types(changed) if isinstance(index, types.BaseTuple) else changed[0]
    return result(index), lower


def _item(_: Any, target: Any, value: Any) -> Any:
    """An array or a list of whole numbers takes no fraction."""
    holds_whole = isinstance(getattr(target, "dtype", None), types.Integer | types.Boolean)
    is_float = holds_whole and isinstance(value, types.Float)
    items = value if isinstance(value, types.BaseTuple) else [getattr(value, "dtype", None)]
    if holds_whole and any(isinstance(each, types.Float) for each in items):
        return None

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return (as_whole if is_float else _unchanged)(context, builder, value, given[1])

    return (types.int64 if is_float else value)(target, value), lower


def _base(_: Any, base: Any) -> Any:
    """Of a power that may be negative. Numba would give 2 ** -1 as 0."""
    is_whole = isinstance(base, types.Integer | types.Boolean)

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return (
            context.cast(builder, given[0], base, types.float64)
            if is_whole
            else _unchanged(context, builder, base, given[0])
        )

    return (types.float64 if is_whole else base)(base), lower


_as_index, _as_item, _as_base = map(intrinsic, (_index, _item, _base))


class _Block:
    """The statements of one block, with calls put in before some."""

    def __init__(self, function: Any, block: Any) -> None:
        self._function, self._scope = function, block.scope
        self.body: list[Any] = []
        for statement in block.body:
            self._rewrite(statement)

    def _call(self, callee: Any, *arguments: Any) -> Any:
        place = arguments[0].loc
        name, result = (self._scope.redefine(each, place) for each in ("$callee", "$rewritten"))
        self.body.append(ir.Assign(ir.Global("rewritten", callee, place), name, place))
        self.body.append(ir.Assign(ir.Expr.call(name, list(arguments), (), place), result, place))
        return result

    def _constant(self, variable: Any) -> Any:
        return ir_utils.guard(ir_utils.find_const, self._function, variable)

    def _index(self, variable: Any) -> Any:
        """A constant stays as it is, since it may pick from a tuple of several types."""
        return variable if type(self._constant(variable)) in (int, str) else self._call(_as_index, variable)

    def _rewrite(self, statement: Any) -> None:
        expression = statement.value if isinstance(statement, ir.Assign) else None
        operation = expression.op if isinstance(expression, ir.Expr) else None
        if isinstance(statement, ir.SetAttr):
            self._call(setter(statement.attr), statement.target, statement.value)
            return
        if isinstance(statement, ir.SetItem):
            statement.index = self._index(statement.index)
            statement.value = self._call(_as_item, statement.target, statement.value)
        elif expression and operation == "getitem":
            expression.index = self._index(expression.index)
        elif (
            expression
            and operation in ("binop", "inplace_binop")
            and expression.fn in (operator.pow, operator.ipow)
        ):
            exponent = self._constant(expression.rhs)
            if not (isinstance(exponent, int) and exponent >= 0):
                expression.lhs = self._call(_as_base, expression.lhs)
        self.body.append(statement)


@register_pass(mutates_CFG=False, analysis_only=False)
class _AsInPython(FunctionPass):  # type: ignore[misc]
    _name = "wearlab_as_in_python"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        function._definitions = ir_utils.build_definitions(function.blocks)
        for block in function.blocks.values():
            block.body = _Block(function, block).body
        function._definitions = ir_utils.build_definitions(function.blocks)
        state.typingctx.refresh()  # for the setters that have just been made
        return True


class StepPipeline(pipeline(Part)):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_AsInPython, InlineClosureLikes)
        passes.finalize()
        return [passes]


class _Plainer(ast.NodeTransformer):
    """sum(x for ...) takes a list; and super().step(...) becomes super.step(self, ...)."""

    def __init__(self, first_argument: str) -> None:
        self._self = first_argument

    def visit_Call(self, call: ast.Call) -> ast.Call:
        self.generic_visit(call)
        called, first = call.func, call.args[0] if call.args else None
        if isinstance(called, ast.Name) and called.id in _CONSUMERS and isinstance(first, ast.GeneratorExp):
            call.args[0] = ast.copy_location(ast.ListComp(first.elt, first.generators), first)
        if isinstance(called, ast.Attribute) and ast.unparse(called.value) == "super()":
            called.value = ast.copy_location(ast.Name("super", ast.Load()), called.value)
            call.args.insert(0, ast.copy_location(ast.Name(self._self, ast.Load()), called))
        return call


def _outline(code: CodeType) -> list[Any]:
    """What an edit of its file would change."""
    return [
        (
            each.co_code,
            each.co_names,
            [repr(item) for item in each.co_consts if not isinstance(item, CodeType)],
        )
        for each in codes_in(code)
    ]


def _namesakes(tree: ast.Module, code: CodeType) -> Iterator[CodeType]:
    whole = compile(tree, code.co_filename, "exec", dont_inherit=True)
    place = (code.co_name, code.co_firstlineno)
    return (each for each in codes_in(whole) if (each.co_name, each.co_firstlineno) == place)


def plainer_code(function: FunctionType) -> CodeType:
    """Without two things that Numba lacks, if the function's text is at hand and has not been edited."""
    code = function.__code__
    if not any(each.co_name == "<genexpr>" or "super" in each.co_names for each in codes_in(code)):
        return code
    linecache.checkcache(code.co_filename)
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
        if _outline(next(_namesakes(tree, code))) != _outline(code):
            return code
        return next(
            _namesakes(_Plainer(code.co_varnames[0] if code.co_argcount else "self").visit(tree), code)
        )
    except (SyntaxError, StopIteration):
        return code
