"""Real-time scheduling for a node's process, where the user is allowed it."""

import gc
import os
import threading
from contextlib import suppress


def make_real_time(priority: int) -> bool:
    """Put this thread at ``priority``, and the process's others just below. Return if that worked.

    An ordinary thread waits up to several milliseconds for a core, most often behind the very
    subscribers that it has just woken. Children, such as the planner, stay ordinary.
    """
    gc.freeze()  # a full collection of all that is loaded takes tens of milliseconds
    if not priority:
        return True
    try:
        policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
        os.sched_setscheduler(0, policy, os.sched_param(priority))
        others = set(map(int, os.listdir("/proc/self/task"))) - {threading.get_native_id()}
    except (AttributeError, OSError):
        return False
    for thread in others:
        with suppress(OSError):
            os.sched_setscheduler(thread, policy, os.sched_param(max(priority - 1, 1)))
    return True
