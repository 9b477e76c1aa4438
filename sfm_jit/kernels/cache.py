"""A disk cache for compiled kernels that can miss but cannot fail or go stale.

Numba's own cache raises without a writable folder or on a damaged file, shares one index between
processes, and ignores edits to a callee in another file. Here each signature has a file of its own,
written atomically, under a checksum that also covers every source file the kernel can reach.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize

_KERNELS = Path(__file__).parent
_IMPORT = re.compile(rb"^from \.(?:(\w+) import| import (.+))", re.MULTILINE)


@functools.cache
def _source_digest(module: str) -> bytes:
    """Digest of a kernel module and, recursively, of the kernel modules that it imports."""
    source = (_KERNELS / f"{module}.py").read_bytes()
    names = [name for one, several in _IMPORT.findall(source) for name in (one or several).split(b",")]
    imported = b"".join(_source_digest(name.strip().decode()) for name in names)
    return hashlib.sha256(source + imported).digest()


def _folders() -> list[Path]:
    """Where to look for compiled code, and to write it, in order of preference."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "sfm_jit")]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_KERNELS / "__pycache__", Path(user, "sfm_jit")]


class KernelCache(caching.NullCache):
    """Stands in for the cache of one Numba dispatcher. Any failure means: compile."""

    def __init__(self, function: Any) -> None:
        self.module = function.__module__.rpartition(".")[2]
        self.name = function.__qualname__

    def _file_name(self, signature: Any, codegen: Any) -> str:
        settings = numba.config.BOUNDSCHECK, numba.config.OPT, sys.version, numba.__version__, np.__version__
        key = repr((str(signature), codegen.magic_tuple(), settings))
        return f"{self.module}.{self.name}.{hashlib.sha256(key.encode()).hexdigest()[:16]}.kernel"

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(_source_digest(self.module) + payload).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders():
            with contextlib.suppress(Exception):
                stored = (folder / self._file_name(signature, context.codegen())).read_bytes()
                if stored[:32] == self._checksum(stored[32:]):
                    return compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that only this process knows
            return
        for folder in _folders():
            scratch = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                payload = serialize.dumps(compiled._reduce())
                folder.mkdir(parents=True, exist_ok=True)
                scratch.write_bytes(self._checksum(payload) + payload)
                scratch.replace(folder / self._file_name(signature, compiled.codegen))
                return
            except Exception:
                with contextlib.suppress(OSError):
                    scratch.unlink()
