"""Progress while Numba compiles the solver, which it does once for each install."""

import logging
from typing import Any

from numba.core.event import Listener
from tqdm import tqdm

_LOG = logging.getLogger(__name__)


class CompileProgress(Listener):
    """Says nothing when the kernels come from the cache."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._depth = 0

    def on_start(self, event: Any) -> None:
        if not self._depth:
            _LOG.warning("compiling the solver; this happens once, and takes about half a minute")
            self._bar = tqdm(desc="compiled", unit=" kernels", disable=None, leave=False)
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        self._bar.update()
        if not self._depth:
            self._bar.close()
