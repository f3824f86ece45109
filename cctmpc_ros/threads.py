"""Keeps BLAS on one thread: these matrices are too small to gain from more."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread from now on or, in a ``with`` block, until its end."""
    return _libraries().limit(limits=1)
