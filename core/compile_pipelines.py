"""Numba's pipeline, less the work that it repeats.

Numba optimises every function twice and turns it into machine code, then does all that again within each
caller. Most functions here are only ever parts of others, so these steps are done once, for the whole.
That saves a third of the time to compile, which is 7 s of a first `bench`. It rests on Numba's internals.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, compiler, typed_passes, untyped_passes

# These fuse expressions of arrays, and unfold comprehensions. Code that cannot allocate has neither.
_FOR_NEW_ARRAYS = (typed_passes.NopythonRewrites, untyped_passes.InlineClosureLikes)


class Whole(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function that Python calls, with its parts."""

    _final_module: Any
    vectorises = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = self.vectorises
        tuning.loop_unrolling = tuning.loop_interleaving = False  # they multiply the code, and gain little
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class ScalarWhole(Whole):
    """One whose loops are too short for vector instructions, which would only crowd the registers."""

    vectorises = False


class Part(Whole):
    """Code that is only linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Numba stores a pointer in each function's environment variable, so those alone are emitted."""
        code = self._final_module
        variables = [str(each) for each in code.global_variables if "NumbaEnv" in each.name]
        self._final_module = llvm.parse_assembly("\n".join(variables))
        super()._finalize_final_module()
        self._final_module = code


class CalledPart(Part):
    """A part that is never copied into its callers."""

    attributes: tuple[str, ...] = ("noinline",)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            for attribute in () if function.is_declaration else self.attributes:
                function.attributes.add(attribute)
        super().add_ir_module(module)


class RarePart(CalledPart):
    """One for whose calls no registers are kept free."""

    attributes = ("noinline", "cold")


def pipeline(kind: type[Whole]) -> Any:
    """The `pipeline_class` that compiles a function into this kind of code."""

    class Pipeline(compiler.Compiler):  # type: ignore[misc]
        def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
            code = kind(target.codegen(), kind.__name__)
            code.enable_object_caching()
            super().__init__(typing, target, code, *others)

        def define_pipelines(self) -> list[Any]:
            (manager,) = super().define_pipelines()
            if not self.state.flags.nrt:
                manager.passes = [each for each in manager.passes if each[0] not in _FOR_NEW_ARRAYS]
            return [manager]

    return Pipeline
