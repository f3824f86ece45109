"""Keeps BLAS on one thread: these matrices are too small to gain from more."""

from contextlib import AbstractContextManager, ExitStack
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread from now on or, in a ``with`` block, until its end."""
    undo = ExitStack()
    # The controller's own `limit` describes every library first, which is slow for each tick.
    for library in _libraries().lib_controllers:
        if (count := library.num_threads) not in (1, None):
            library.set_num_threads(1)
            undo.callback(library.set_num_threads, count)
    return undo
