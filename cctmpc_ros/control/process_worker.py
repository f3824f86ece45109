"""A worker in a process of its own.

A thread would not do: PIQP holds the GIL while it solves, and so would hold up a tick. A process
also keeps a solver's crash away from the control loop.
"""

import logging
import os
import pickle
import queue
import select
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from cctmpc_ros.control.planner import Answer, Planner, Request
from cctmpc_ros.control.specification import Specification

CRASHED = "the planner crashed"
HUNG = "the planner hung"
FORCED = "forced failure"
_PATIENCE_AT_START = 300.0  # seconds, since the solver may have to be compiled
_LEAST_PATIENCE = 5.0
# The child reports a failure as text, which also covers one to import this module.
_CHILD = f"""
import os, pickle
pipe = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)  # whatever a solver prints must not reach the pipe

def reply(value):
    data = pickle.dumps(value)
    try:
        pipe.write(len(data).to_bytes(8, "little") + data)
        pipe.flush()
    except BrokenPipeError:
        os._exit(0)

try:
    from {__name__} import serve
    serve(reply)
except Exception as error:
    reply(f"{{type(error).__name__}}: {{error}}")
"""
_LOG = logging.getLogger(__name__)


class ProcessWorker:
    """Plans in a child process, which is replaced if it dies or hangs. Call `close` when done.

    A solve hangs once it has taken 5 s, and ten times as long as any before it.

    Attributes:
        extra_delay: Seconds added to every solve, to rehearse a slow solver.
        failing: Whether every solve is made to fail, to rehearse a broken one.
        failure: Why the child last ended.
    """

    def __init__(self, specification: Specification) -> None:
        self.extra_delay, self.failing, self.failure = 0.0, False, ""
        self._patience = _LEAST_PATIENCE
        self._specification = specification
        self._requests: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._lock = threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._relay, name="planner", daemon=True)
        self._thread.start()

    def submit(self, request: Request) -> None:
        self._requests.put(request)

    def collect(self, *, wait: bool) -> Answer | None:
        try:
            return self._answers.get(block=wait)
        except queue.Empty:
            return None

    def close(self) -> None:
        """End the child, in the middle of a solve if need be."""
        self._closed.set()
        self._requests.put(None)
        with self._lock:
            if self._child:
                self._child.kill()
        self._thread.join()

    def _relay(self) -> None:
        while (request := self._requests.get()) is not None:
            cold, start = self._child is None, time.perf_counter()
            answer = Answer(FORCED) if self.failing else self._ask(request)
            self._closed.wait(self.extra_delay)
            if not cold:  # starting the child says nothing about the next solve
                answer = replace(answer, seconds=time.perf_counter() - start)
            self._answers.put(replace(answer, revision=request.revision))
        self._bury()

    def _ask(self, request: Request) -> Answer:
        cold, outcome = self._child is None, CRASHED
        try:
            if cold:
                self._spawn()
            reply = self._exchange(
                pickle.dumps((self._specification, request) if cold else request),
                max(self._patience, _PATIENCE_AT_START * cold),
            )
        except TimeoutError as error:
            reply, outcome = str(error), HUNG
            self._patience *= 2  # a solve that is only slow gets through in the end
        except (OSError, EOFError, pickle.UnpicklingError):
            reply = ""
        except Exception as error:  # such as a cost that cannot be pickled
            reply = f"{type(error).__name__}: {error}"
        if isinstance(reply, Answer):
            self._patience = max(self._patience, 10 * reply.seconds)
            return reply
        status = self._bury()
        self.failure = reply or f"its process ended with status {status}"
        if not self._closed.is_set():
            _LOG.warning("%s: %s", outcome, self.failure)
        return Answer(outcome)

    def _exchange(self, data: bytes, seconds: float) -> Answer | str:
        """Send a request, and return the reply. The two may take ``seconds`` in all."""
        child: Any = self._child
        end, unsent, reply = time.monotonic() + seconds, memoryview(data), bytearray()
        while len(reply) < 8 or len(reply) < 8 + int.from_bytes(reply[:8], "little"):
            writing, left = [child.stdin] if unsent else [], max(end - time.monotonic(), 0)
            readable, writable, _ = select.select([child.stdout], writing, [], left)
            if readable:
                if not (part := os.read(child.stdout.fileno(), 2**20)):
                    raise EOFError
                reply += part
            elif not writable:
                raise TimeoutError(f"no answer within {seconds:.3g} s")
            else:
                try:
                    unsent = unsent[os.write(child.stdin.fileno(), unsent) :]
                except BrokenPipeError:
                    unsent = unsent[:0]  # its last words may still be there to read
        return pickle.loads(memoryview(reply)[8:])

    def _spawn(self) -> None:
        with self._lock:
            if self._closed.is_set():
                raise EOFError
            # Its own session keeps Ctrl-C from the child; it ends when its input closes.
            self._child = subprocess.Popen(
                [sys.executable, "-c", _CHILD],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd="/",
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,
            )
            os.set_blocking(self._child.stdin.fileno(), False)  # type: ignore[union-attr]

    def _bury(self) -> int | None:
        with self._lock:
            child, self._child = self._child, None
        if child:
            with suppress(OSError), child:
                child.kill()
        return child.returncode if child else None


def serve(reply: Callable[[Answer], None] = print) -> None:
    """Answer the requests on standard input, as the child."""
    os.nice(5)
    requests = _requests()
    for specification, first in requests:
        planner = Planner(specification)
        for request in chain([first], requests):
            reply(planner.plan(request))


def _requests() -> Iterator[Any]:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(sys.stdin.buffer)
