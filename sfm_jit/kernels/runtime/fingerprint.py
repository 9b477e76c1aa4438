"""A digest of the code that a kernel would compile, taken from the objects in memory.

No source file is read. So it is right after an upgrade under a live process and in a zipped install, and
it does not depend on how a callee or a constant was imported.
"""

import functools
import hashlib
import opcode
import types
from collections.abc import Iterator
from typing import Any

_PACKAGE = __name__.partition(".")[0]


def _is_ours(module: Any) -> bool:
    return str(module).partition(".")[0] == _PACKAGE


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _globals(code: types.CodeType) -> Iterator[str]:
    """The global names that code reads, which `dis` would take a hundred times as long to list."""
    operations, place = code.co_code[::2], -1
    while (place := operations.find(opcode.opmap["LOAD_GLOBAL"], place + 1)) >= 0:
        high = code.co_code[2 * place - 1] if operations[place - 1] == opcode.EXTENDED_ARG else 0
        yield code.co_names[(high << 8 | code.co_code[2 * place + 1]) >> 1]


def described(value: Any, names: tuple[str, ...] = ()) -> Any:
    """What matters of a value that compiled code refers to. Of a module of ours, those are the `names` in use."""
    if hasattr(value, "py_func"):
        return described(value.py_func), described(getattr(value, "targetoptions", {}).get("fastmath"))
    if isinstance(value, types.FunctionType) and _is_ours(value.__module__):
        return fingerprint(value)
    if isinstance(value, types.ModuleType):
        ours = vars(value) if _is_ours(value.__name__) else {}
        return value.__name__, [described(ours[name]) for name in names if name in ours]
    if isinstance(value, dict):
        return [described(item) for item in value.items()]
    if isinstance(value, tuple | list):
        return [described(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if callable(value):
        return getattr(value, "__name__", None), getattr(value, "_fields", None)
    return value.co_name if isinstance(value, types.CodeType) else repr(value)


@functools.cache
def fingerprint(function: types.FunctionType) -> str:
    """Covers the function's bytecode, and every callee and constant that it can reach. Kernels do not recurse."""
    codes, known = list(_codes(function.__code__)), function.__globals__
    names = tuple(name for code in codes for name in code.co_names)
    read = dict.fromkeys(name for code in codes for name in _globals(code))
    parts = (
        [(code.co_code, code.co_names, code.co_argcount, described(code.co_consts)) for code in codes],
        [described(known[name], names) for name in read if name in known],
        described([cell.cell_contents for cell in function.__closure__ or ()]),
        described([function.__defaults__, vars(function)]),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()
