"""Named tuples that pass from one compiled function to another as a single value.

Numba otherwise takes one apart at every call, into seven numbers for each array, and puts it together again.
That is half of the code that it generates for a search, all of which LLVM then has to remove.
"""

import contextlib
import zlib
from typing import Any, TypeVar

import numba
from numba.extending import models, register_model, typeof_impl

T = TypeVar("T", bound=type)

with contextlib.suppress(AttributeError):

    class Record(numba.types.NamedTuple):
        def __init__(self, members: Any, kind: type) -> None:
            super().__init__(members, kind)
            # The name goes into every symbol, and Numba's own lists each member.
            self.name: str = f"{kind.__name__}{zlib.crc32(self.name.encode()):08x}"

        def __repr__(self) -> str:
            return self.name

    @register_model(Record)
    class _Whole(models.TupleModel):
        def get_argument_type(self) -> Any:
            return self.get_value_type()

        def as_argument(self, builder: Any, value: Any) -> Any:
            return value

        from_argument = as_argument


def record(kind: T) -> T:
    """For a named tuple that kernels receive but never build, as a `prange` loop would."""
    if "_Whole" in globals():
        typeof_impl.register(kind)(lambda value, context: Record([typeof_impl(v, context) for v in value], kind))
    return kind
