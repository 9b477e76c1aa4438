"""A disk cache for compiled kernels that can miss but cannot fail or go stale.

Numba's own cache raises without a writable folder or on a damaged file, shares one index between
processes, and ignores edits to a callee in another file. Here each signature has a file of its own,
written atomically, under a checksum that also covers all the code that the kernel can reach.
It rests on Numba's private names. Where one is missing, the kernel is compiled.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np

from .fingerprint import described, fingerprint


def _folders() -> list[Path]:
    """Where to look for compiled code, and to write it, in order of preference."""
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        return [Path(chosen, "sfm_jit")]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).with_name("__pycache__"), Path(user, "sfm_jit")]


def _layout(kind: Any) -> Any:
    """The fields of the named tuples in a Numba type, which its name leaves out."""
    return getattr(kind, "fields", None), [_layout(member) for member in getattr(kind, "types", ())]


def _rebuilt(context: Any, stored: Any, function: Any, *fields: Any) -> Any:
    """Beside its machine code a kernel has bitcode, which is slow to read and only needed by kernels that call it."""
    (name, kind, (code, bitcode)), llvm = stored, numba.core.codegen.ll
    symbols = function.llvm_func_name, function.llvm_cpython_wrapper_name
    stub = llvm.parse_assembly("".join(f'@"{symbol}" = global i8 0\n' for symbol in symbols)).as_bitcode()
    compiled = numba.core.compiler.CompileResult._rebuild(context, (name, kind, (code, stub)), function, *fields)
    assert compiled.library._get_module_for_linking
    compiled.library._get_module_for_linking = functools.cache(lambda: llvm.parse_bitcode(bitcode))
    return compiled


class KernelCache:
    """Stands in for the cache of one Numba dispatcher."""

    cache_path = None

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self.function, self.options = function, options

    def _file_name(self, signature: Any, codegen: Any) -> str:
        settings = numba.config.BOUNDSCHECK, numba.config.OPT, sys.version, numba.__version__, np.__version__
        key = repr((self.function.__module__, str(signature), codegen.magic_tuple(), settings))
        return f"{self.function.__qualname__}.{hashlib.sha256(key.encode()).hexdigest()[:16]}.kernel"

    def _checksum(self, signature: Any, payload: bytes) -> bytes:
        code = fingerprint(self.function), described(self.options), [_layout(kind) for kind in signature]
        return hashlib.sha256(repr(code).encode() + payload).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _folders():
            with contextlib.suppress(Exception):
                fingerprint(self.function)  # of the code as it is compiled, should the file be missing
                stored = (folder / self._file_name(signature, context.codegen())).read_bytes()
                if stored[:32] == self._checksum(signature, stored[32:]):
                    if self.options["_nrt"]:  # no other kernel needs any of the much that this loads
                        context.refresh()
                    return _rebuilt(context, *pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for folder in _folders():
            scratch = folder / f"{os.urandom(16).hex()}.tmp"
            try:
                if not compiled.library.has_dynamic_globals:  # addresses that only this process knows
                    payload = numba.core.serialize.dumps(compiled._reduce())
                    folder.mkdir(parents=True, exist_ok=True)
                    scratch.write_bytes(self._checksum(signature, payload) + payload)
                    scratch.replace(folder / self._file_name(signature, compiled.codegen))
                return
            except Exception:
                with contextlib.suppress(OSError):
                    scratch.unlink()

    def flush(self) -> None:
        """Numba calls this before it recompiles. No entry can be stale, so there is nothing to do."""
