"""Optimise and emit each entry kernel once, together with all the kernels that it calls.

Left alone, Numba optimises and emits every function along with its callees, so the innermost code
is compiled again at each level above it.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

NEEDLESS_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "NopythonRewrites",
    "NoPythonSupportedFeatureValidation",
}
"""They are for features of Python that no kernel uses."""


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """One run over the module is much quicker than Numba's new pipeline for each function."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_dead_code_elimination_pass()
        tuning = llvm.create_pipeline_tuning_options()
        passes.run(module, llvm.create_pass_builder(self._codegen._tm, tuning))


class _Fragment(_Library):
    """An inner kernel's code, which only ever runs as a part of an entry kernel's."""

    @property
    def codegen(self) -> Any:
        """Numba asks it to store a pointer in the machine code, and a fragment has none."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Program(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal  # so that unused arguments can be dropped
        # Our loops are a few turns long, so these would cost compile time and then run time.
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_interleaving = tuning.loop_vectorization = tuning.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)

    def serialize_using_object_code(self) -> Any:
        """With only the names of its bitcode, which is slow to load and never linked to."""
        module = self._final_module
        names = [
            own.name
            for own in (*module.functions, *module.global_variables)
            if not own.is_declaration
        ]
        outline = llvm.parse_assembly("\n".join(f'@"{name}" = global i8 0' for name in names))
        return self.name, "object", (self._get_compiled_object(), outline.as_bitcode())


class InnerCompiler(Compiler):
    library: type[JITCodeLibrary] = _Fragment

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [own for own in pipeline.passes if own[0].__name__ not in NEEDLESS_PASSES]
        return [pipeline]


class EntryCompiler(InnerCompiler):
    library = _Program
