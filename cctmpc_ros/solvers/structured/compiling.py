"""Progress while Numba compiles the solver, which it does once for each install."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import typeof
from numba.core.event import Listener, install_listener
from tqdm import tqdm

_LOG = logging.getLogger(__name__)


@cache
def _announce() -> None:
    _LOG.warning("compiling the solver; this happens once, and takes about half a minute")


def load_or_compile(entry_point: Any, call: Callable[[], Any]) -> None:
    """Make the first ``call`` of a kernel. A cache that cannot be read is written anew."""
    with install_listener("numba:compile", CompileProgress()):
        try:
            call()
        except Exception as error:  # unpickling a damaged file fails in many ways
            if entry_point.signatures:
                raise
            _LOG.warning("the compiled solver's cache is damaged (%r), so it is made again", error)
            entry_point.recompile()  # which empties the cache's index
            call()


def bound(entry_point: Any, *arguments: Any) -> Callable[..., Any]:
    """Call a kernel once, and return it for arguments of just these types.

    Numba takes longer to work out the types of these tuples than a small solve does.
    """
    load_or_compile(entry_point, lambda: entry_point(*arguments))
    return entry_point.get_overload(tuple(map(typeof, arguments)))


class CompileProgress(Listener):
    """Says nothing when the kernels come from the cache."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._depth = 0

    def on_start(self, event: Any) -> None:
        if not self._depth:
            _announce()
            self._bar = tqdm(desc="compiled", unit=" kernels", disable=None, leave=False)
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        self._bar.update()
        if not self._depth:
            self._bar.close()
