"""What a controller node reports about its health."""

import time
from collections import Counter
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.impl.rcutils_logger import RcutilsLogger

from cctmpc_ros.control._regime import UNPLANNED
from cctmpc_ros.control.step import _LONG_FAILURE, Status
from cctmpc_ros.timing.runtime import Runtime, Tick

_LOG_EVERY = 2.0


class Health:
    """Counts and logs dropped messages and losses of the guarantee."""

    def __init__(self, logger: RcutilsLogger) -> None:
        self._logger = logger
        self._logged: dict[str, float] = {}
        self._counts: Counter[str] = Counter()
        self._last: Tick | None = None
        self._solve_time = float("nan")
        self._failures, self._failure = 0, ""  # solves in a row, and how the last one ended
        self._troubles: set[str] = set()
        self.dropped: Counter[str] = Counter()

    def drop(self, kind: str, cause: str, text: str) -> None:
        """Note that a "state", a "reference", a "forecast" or a "wanted command" was dropped."""
        self.dropped[kind] += 1
        self._counts[f"dropped {kind}s, {cause}"] += 1
        self.warn(
            f"{kind}s dropped ({cause})", f"dropped a {kind} ({self.dropped[kind]} so far): {text}"
        )

    def note(self, tick: Tick) -> None:
        """Note one tick."""
        step = tick.step
        if step.answer:
            self._solve_time, self._failure = step.solve_time, step.outcome
            self._failures = (self._failures + 1) * step.solve_failed
        self._counts.update({"late plans": int(step.late), "late commands": int(not tick.on_time)})
        self._counts["unguaranteed ticks"] += not tick.guaranteed
        self._counts["unexplained steps"] += step.unexplained
        if step.overridden:
            self._counts["commands changed by the guard"] += 1
        if step.unexplained:
            self.warn(
                "steps that the model cannot explain",
                f"the model cannot explain the step to tick {step.tick} "
                f"({self._counts['unexplained steps']} so far)",
            )
        if step.status is Status.FALLBACK and (step.late or (step.answer and not step.answer.plan)):
            self.warn(
                "falling back",
                f"the last plan carries on: {'the next is late' if step.late else step.outcome}",
            )
        if step.pending_bounds and not step.pending_bounds.endswith("on its way"):
            self.warn("new bounds are not in force", f"the old bounds hold: {step.pending_bounds}")
        before = self._last
        if before and before.driver != tick.driver and self._is_due("driver"):
            self._logger.info(f"{tick.driver} drives from tick {step.tick} on")
        cause, _, advice = tick.why_not.partition(": ")
        if not tick.guaranteed and (
            advice or not before or before.guaranteed or before.step.status != step.status
        ):
            text = f"no guarantee at tick {step.tick}: {tick.why_not}"
            timing = advice and cause not in UNPLANNED
            self.warn(f"no guarantee ({'timing' if timing else cause})", text)
        elif tick.guaranteed and before and not before.guaranteed and self._is_due("restored"):
            self._logger.info(f"the guarantee holds again at tick {step.tick}")
        self._last = tick

    def _is_due(self, topic: str) -> bool:
        due = time.monotonic() >= self._logged.get(topic, 0)
        if due:
            self._logged[topic] = time.monotonic() + _LOG_EVERY
        return due

    def warn(self, trouble: str, text: str) -> None:
        """Log a trouble, unless that was just done, and name it in the next report."""
        self._troubles.add(trouble)
        if self._is_due(trouble):
            self._logger.warning(text)

    def report(self, name: str, runtime: Runtime | None, active: bool) -> DiagnosticStatus:
        """Return the status now, with the troubles since the last report."""
        tick = self._last if runtime and runtime.deadline is not None else None
        level, text = DiagnosticStatus.WARN, "waiting for a state" if active else "not active"
        values: dict[str, Any] = {"guaranteed": bool(tick and tick.guaranteed)}
        if tick and runtime:
            if not tick.guaranteed:
                level, text = DiagnosticStatus.ERROR, f"no guarantee: {tick.why_not}"
            elif self._failures >= _LONG_FAILURE:
                level = DiagnosticStatus.ERROR
                text = (
                    f"guaranteed, but not following: {self._failures} solves in a row have failed "
                    f"({self._failure})"
                )
            elif tick.step.pending_bounds:
                text = f"guaranteed, within the old bounds: {tick.step.pending_bounds}"
            elif self._troubles:
                text = f"guaranteed now, after: {', '.join(sorted(self._troubles))}"
            else:
                level, text = DiagnosticStatus.OK, "guaranteed"
            budget = max(tick.lookahead, 1) * runtime.controller.system.sample_time
            values |= {
                "status": tick.step.status,
                "driver": tick.driver,
                "failed solves in a row": self._failures,
                "solve time (s)": f"{self._solve_time:.4f}",
                "solve budget (s)": f"{budget:.4f}",
                "input age (s)": f"{runtime.state_age:.4f}",
            }
            if tick.step.correction is not None:
                values["learnt correction"] = f"{tick.step.correction_size.max():.3g}"
        values |= {f"dropped {kind}s": self.dropped[kind] for kind in ("state", "reference")}
        self._troubles.clear()
        pairs = [
            KeyValue(key=key, value=str(value)) for key, value in (values | self._counts).items()
        ]
        return DiagnosticStatus(
            level=level, name=f"{name}: tube MPC", message=text, hardware_id=name, values=pairs
        )
