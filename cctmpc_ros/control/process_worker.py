"""A worker in a process of its own.

A thread would not do: PIQP holds the GIL while it solves, and so would hold up a tick. A process
also keeps a solver's crash away from the control loop.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cctmpc_ros.control.planner import Answer, Planner, Request
from cctmpc_ros.control.specification import Specification

CRASHED = "the planner crashed"
FORCED = "forced failure"


class ProcessWorker:
    """Plans in a child process, which is started again if it dies. Call `close` when done.

    Attributes:
        extra_delay: Seconds added to every solve, to rehearse a slow solver.
        failing: Whether every solve is made to fail, to rehearse a broken one.
    """

    def __init__(self, specification: Specification) -> None:
        self.extra_delay, self.failing = 0.0, False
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
        try:
            message: object = request
            if self._child is None:
                message = (self._specification, request)
                self._spawn()
            child: Any = self._child
            child.stdin.write(pickle.dumps(message))
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._bury()
            return Answer(CRASHED)

    def _spawn(self) -> None:
        with self._lock:
            if self._closed.is_set():
                raise EOFError
            # Its own session keeps Ctrl-C from the child; it ends when its input closes.
            self._child = subprocess.Popen(
                [sys.executable, "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd="/",
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,
            )

    def _bury(self) -> None:
        with self._lock:
            child, self._child = self._child, None
        if child:
            with suppress(OSError), child:
                child.kill()


def serve() -> None:
    """Answer the requests on standard input, as the child."""
    os.nice(5)
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # whatever a solver prints must not reach the pipe
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        specification, request = pickle.load(sys.stdin.buffer)
        planner = Planner(specification)
        while True:
            data = memoryview(pickle.dumps(planner.plan(request)))
            while data:
                data = data[answers.write(data) :]
            request = pickle.load(sys.stdin.buffer)
