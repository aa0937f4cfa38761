"""numba's compiler, less three steps that cost time and do nothing here.

It would simplify each function before optimising it, make machine code of helpers that are only
ever linked into their callers, and optimise a kernel's large pieces again. This rests on
private methods of numba, so `Pipeline` is numba's own compiler wherever one of them is missing.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

PIECES: set[str] = set()  # by `full_name`


def full_name(function: Any) -> str:
    return f"{function.__module__}.{function.__qualname__}"


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._pieces: dict[Any, None] = {}

    def add_linking_library(self, library: Any) -> None:
        if library.name in PIECES:
            self._pieces[library] = None
        else:
            self._pieces |= getattr(library, "_pieces", {})
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)


class _Kernel(_Library):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for library in self._pieces:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)


class _Helper(_Library):
    """It leaves its pieces to the kernel."""

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # a copy, which numba keeps
        for function in self.get_defined_functions():
            function.linkage = "available_externally"
        super()._finalize_specific()


class _Lean(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        kind = _Helper if self.state.flags.no_cpython_wrapper else _Kernel
        self.state.library = kind(self.state.targetctx.codegen(), full_name(function))
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


_PRIVATE = "_optimize_functions _optimize_final_module _finalize_specific _get_module_for_linking"
Pipeline = _Lean if all(hasattr(JITCodeLibrary, name) for name in _PRIVATE.split()) else Compiler
