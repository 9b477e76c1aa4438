"""Shortcuts through Numba's compiler, and the notice that it is at work.

Numba optimises every helper and turns it into machine code, and then does so again within each caller.
Here a helper stays as it was lowered until its kernel is optimised. That rests on private names; where one
is missing, Numba takes its own, slower way.
"""

import contextlib
import gc
import logging
import sys
import time
from typing import Any

import numba

PATIENCE = 2.0  # seconds of compiling, after which the user is told
NOTICE = "sfm_jit is compiling its kernels. This happens only once: later runs load them from a cache."


class _Clock:
    """Adds up the time spent compiling. Numba's compiler lock guards it."""

    def __init__(self) -> None:
        self.depth, self.spent, self.last, self.collects = 0, 0.0, 0.0, False

    def _tick(self) -> None:
        now, before = time.perf_counter(), self.spent
        self.spent, self.last = before + (now - self.last) * (self.depth > 0), now
        if before < PATIENCE <= self.spent:
            _announce()

    def __enter__(self) -> None:
        self._tick()
        if not self.depth:  # the compiler makes many objects and frees few, so collecting only costs time
            self.collects = gc.isenabled()
            gc.disable()
        self.depth += 1

    def __exit__(self, *_: Any) -> None:
        self._tick()
        self.depth -= 1
        if not self.depth and self.collects:
            gc.enable()


def _announce() -> None:
    logger = logging.getLogger("sfm_jit")
    with contextlib.suppress(Exception):  # such as a closed or missing stderr
        if logger.level <= logging.INFO and ("ipykernel" in sys.modules or sys.stderr.isatty()):
            print(NOTICE, file=sys.stderr, flush=True)
            return
    logger.info(NOTICE)


def _defer(library: Any) -> None:
    """Keep a helper's library from being optimised and from becoming machine code."""
    finalize, codegen, parse = library._finalize_final_module, library.codegen, numba.core.codegen.ll.parse_assembly
    header = str(codegen._create_empty_module("environments"))
    assert library._final_module is not None

    def finalize_environments() -> None:
        """Numba writes to a function's environment, so that much must exist."""
        module = library._final_module
        names = [value.name for value in module.global_variables if "NumbaEnv" in value.name]
        if names:
            library._final_module = parse(header + "".join(f'\n@"{name}" = common global i8* null' for name in names))
        try:
            finalize()
        finally:
            library._environments, library._final_module = library._final_module, module

    library._finalize_final_module, library._optimize_final_module = finalize_environments, lambda: None


def _optimise_once(library: Any, is_branchy: bool) -> None:
    """Numba's first round only serves to remove reference counts, and a search gains nothing from vectors."""
    options = dict(opt=min(int(numba.config.OPT), 2), loop_vectorize=False, slp_vectorize=False) if is_branchy else {}
    manager, builder = library.codegen._module_pass_manager(**options)
    assert manager.run and library._final_module is not None
    library._optimize_final_module = lambda: manager.run(library._final_module, builder)


def _library(state: Any, function: Any) -> Any:
    codegen = state.targetctx.codegen()
    library, layout = codegen.create_library(function.__qualname__), codegen._data_layout
    library.enable_object_caching()
    # The passes over the whole module repeat those over each function.
    library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
    if state.flags.no_cpython_wrapper:
        _defer(library)
    elif not state.flags.nrt:
        _optimise_once(library, vars(function).get("is_branchy", False))
    return library


_clock = _Clock()
PIPELINE: dict[str, Any] = {}  # options for `numba.njit`

with contextlib.suppress(AttributeError):

    class Pipeline(numba.core.compiler.Compiler):  # type: ignore[name-defined]
        def compile_extra(self, function: Any) -> Any:
            with _clock:
                with contextlib.suppress(Exception):
                    self.state.library = self.state.library or _library(self.state, function)
                return super().compile_extra(function)

        def define_pipelines(self) -> Any:
            managers = super().define_pipelines()
            with contextlib.suppress(Exception):
                if not self.state.flags.nrt:
                    from .passes import trim

                    trim(managers[0])
            return managers

    PIPELINE["pipeline_class"] = Pipeline
