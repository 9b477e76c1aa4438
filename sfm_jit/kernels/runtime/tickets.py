"""Sharing out tasks among the threads that run one kernel.

A board counts the tasks taken, those finished and, where tasks beget others, those listed. A thread only ever
waits for tasks that another has taken, so any number of threads, even one, gets through them.
"""

import os
from typing import Any

import numba
import numpy as np
from llvmlite import ir

from .jit import generated, inline
from .types import Longs

TAKEN, FINISHED, RESERVED, LISTED = 0, 8, 16, 17  # the first three are a cache line apart
BOARD = 24  # entries
YIELD = "SwitchToThread" if os.name == "nt" else "sched_yield"  # each takes nothing, and returns an int


def new_board(listed: int = 0) -> Longs:
    board = np.zeros(BOARD, np.int64)
    board[RESERVED] = board[LISTED] = listed
    return board


def _atomic_add(_: Any, counter: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.atomic_rmw("add", data, args[1], "seq_cst")

    return numba.int64(counter, numba.int64), generate


def _sched_yield(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        known = builder.module.globals.get(YIELD)
        builder.call(known or ir.Function(builder.module, ir.FunctionType(ir.IntType(32), []), YIELD), [])
        return context.get_dummy_value()

    return numba.none(), generate


@generated(_atomic_add)
def _add(counter: Longs, amount: int) -> int:
    """Add to `counter[0]` atomically, and return the old value."""
    counter[0] += amount
    return int(counter[0]) - amount


@generated(_sched_yield)
def _give_way() -> None:
    """Let another thread have the core, as it may be the one that this is waiting for."""


@inline
def take_ticket(board: Longs) -> int:
    return _add(board[TAKEN:], 1)


@inline
def finish(board: Longs) -> None:
    _add(board[FINISHED:], 1)


@inline
def wait_for(board: Longs, count: int) -> None:
    """Until that many tasks are finished."""
    while _add(board[FINISHED:], 0) < count:
        _give_way()


@inline
def reserve(board: Longs) -> int:
    """The number of a new task, which a running one describes and then passes to `publish`."""
    return _add(board[RESERVED:], 1)


@inline
def publish(board: Longs, task: int) -> None:
    while _add(board[LISTED:], 0) < task:
        _give_way()
    _add(board[LISTED:], 1)


@inline
def is_listed(board: Longs, task: int) -> bool:
    """Wait until the task is listed, or until none is running that could list it."""
    while True:
        finished, listed = _add(board[FINISHED:], 0), _add(board[LISTED:], 0)
        if task < listed or finished == listed:
            return task < listed
        _give_way()


@inline
def claim_near(claims: Longs, home: int, stop: int) -> int:
    """For a ticket's holder, one of as many tasks: up from `home` to `stop`, which stay in its cache, or else down."""
    for k in range(claims.size):
        task = home + k if home + k < stop else (stop - 1 - k) % claims.size
        if not claims[task] and not _add(claims[task:], 1):
            break
    return task
