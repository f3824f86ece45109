"""Real-time scheduling for a node's process, where the user is allowed it."""

import gc
import os
import threading
from contextlib import suppress
from typing import Any

_BEFORE: dict[str, tuple[int, Any]] = {}  # the policy that `make_real_time` replaced


def make_real_time(priority: int) -> bool:
    """Put this thread at ``priority``, and the process's others just below. Return if that worked.

    An ordinary thread waits up to several milliseconds for a core, most often behind the very
    subscribers that it has just woken. Children, such as the planner, stay ordinary.
    """
    gc.freeze()  # a full collection of all that is loaded takes tens of milliseconds
    if not priority:
        return True
    try:
        policy, before = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_getscheduler(0)
        parameters = os.sched_getparam(0)
        os.sched_setscheduler(0, policy, os.sched_param(priority))
        _BEFORE.setdefault("policy", (before, parameters))
        others = set(map(int, os.listdir("/proc/self/task"))) - {threading.get_native_id()}
    except (AttributeError, OSError):
        return False
    for thread in others:
        with suppress(OSError):
            os.sched_setscheduler(thread, policy, os.sched_param(max(priority - 1, 1)))
    return True


def _make_ordinary() -> None:
    """Undo `make_real_time`, so that long work cannot starve the rest of the machine."""
    gc.unfreeze()
    if before := _BEFORE.pop("policy", None):
        for thread in map(int, os.listdir("/proc/self/task")):
            with suppress(OSError):  # only root may clear that flag
                os.sched_setscheduler(thread, before[0] | os.SCHED_RESET_ON_FORK, before[1])
