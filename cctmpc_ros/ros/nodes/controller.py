"""The ``controller`` executable: a lifecycle node around the control loop."""

import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import ExitStack

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleState
from rclpy.lifecycle import TransitionCallbackReturn as Transition

from cctmpc_ros.bags.messages import stamped
from cctmpc_ros.control.controller import PAPER_WARNING
from cctmpc_ros.control.process_worker import ProcessWorker
from cctmpc_ros.design.margins.unseen import unseen_assumptions
from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.limits import MAX_LOOKAHEAD
from cctmpc_ros.ros import qos
from cctmpc_ros.ros.nodes.control_loop import ControlLoop
from cctmpc_ros.ros.nodes.diagnostics import Health
from cctmpc_ros.ros.nodes.managed_node import ManagedNode
from cctmpc_ros.ros.nodes.priority import _make_ordinary, make_real_time
from cctmpc_ros.ros.parameters import Parameter, Parameters
from cctmpc_ros.ros.spin import run_node, spin_until
from cctmpc_ros.scenario import load_scenario

PARAMETERS = (
    Parameter("scenario", "ball_plate", "A shipped scenario's name, or the path of a file."),
    Parameter("autostart", True, "Configure and activate at start."),
    Parameter(
        "lookahead",
        -1,
        "Ticks by which plans start ahead. -1 takes the scenario's, or follows the solve times.",
        (-1, MAX_LOOKAHEAD),
    ),
    Parameter(
        "state_timeout",
        0.0,
        "Seconds with no state before the plant is stopped. 0 is 2.5 ticks, at least 0.2 s, plus "
        "the delay and the longest gap that the sensors allow.",
        (0, 1e9),
    ),
    Parameter(
        "max_state_age",
        0.0,
        "Seconds after which a state is stale. 0 is 2 ticks, at least 0.1 s.",
        (0, 1e9),
    ),
    Parameter(
        "phase_origin",
        0.0,
        "The clock's time, in seconds, of row 0 of the scenario's signals. 0 is the first state's.",
        (0, 1e10),
    ),
    Parameter(
        "shutdown_timeout",
        8.0,
        "The most seconds that are spent bringing the plant to rest after a signal.",
        (0, 3600),
        live=True,
    ),
    Parameter(
        "joints",
        [""],
        "The measurements in joint_states: name/position, name/velocity, or a bare name.",
    ),
    Parameter(
        "tracker",
        [""],
        "The measurements that x, y and z on ball_position are. By default, those of these names.",
    ),
    Parameter("marker_frame", "map", "The plant's frame: that of the markers, and of a Path."),
    Parameter("marker_rate", 10.0, "The most marker updates a second.", (0.01, 100)),
    Parameter(
        "fault.solve_delay", 0.0, "Seconds added to each solve, to rehearse.", (0, 3600), live=True
    ),
    Parameter("fault.fail_solves", False, "Make each solve fail, to rehearse.", live=True),
    Parameter("priority", 20, "The real-time priority, if allowed. 0 asks for none.", (0, 98)),
    Parameter(
        "wanted_timeout",
        0.0,
        "Seconds for which another driver's command drives. 0 is 2.5 ticks, at least 0.2 s, plus "
        "the longest gap that the sensors allow.",
        (0, 1e9),
    ),
    Parameter("joy.axes", [-1], "The axis of each input, or -1 for none. By default, in order."),
    Parameter(
        "joy.scale",
        [0.0],
        "The input at an axis's end: one, or one an input. 0 is the largest that its bounds allow.",
    ),
    Parameter("joy.button", 4, "The dead man's button. -1 needs none.", (-1, 1000)),
)


class ControllerNode(ManagedNode):
    """Configuring loads the scenario and makes a first plan. Deactivating stops the plant."""

    def __init__(self) -> None:
        super().__init__("controller")
        self._settings, self._health = Parameters(self, PARAMETERS), Health(self.get_logger())
        self._loop: ControlLoop | None = None
        self._worker: ProcessWorker | None = None
        self._failure = CctmpcError("the node could not be configured")
        self._active = False
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", qos.RELIABLE)
        self.create_timer(1.0, self._diagnose, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def start(self) -> None:
        """Configure and activate, if ``autostart`` says so."""
        if self._settings["autostart"]:
            if self.trigger_configure() != Transition.SUCCESS:
                raise self._failure
            self.trigger_activate()

    def wind_down(self) -> None:
        """Bring the plant to rest, for at most ``shutdown_timeout``, and release everything."""
        self._active, seconds = False, self._settings["shutdown_timeout"]
        end = time.monotonic() + seconds
        try:
            if (loop := self._loop) and loop.runtime.controller.system.sample_time < seconds:
                loop.runtime.deactivate()
                try:
                    self._serve_until(lambda: loop.runtime.deadline is None, end)
                except Exception:
                    self._serve_until(loop.stop_blindly(), end)
                    raise
        finally:
            self._release()

    def _serve_until(self, done: Callable[[], bool], end: float) -> None:
        before = None
        # A simulated clock may have ended with its simulator.
        while (now := self.get_clock().now().nanoseconds) != before:
            left, before = min(end - time.monotonic(), 2), now
            if left <= 0 or spin_until(self, done, left):
                break

    def on_configure(self, state: LifecycleState) -> Transition:
        lookahead = self._settings["lookahead"]
        try:
            overrides = {"controller.lookahead": lookahead} if lookahead >= 0 else {}
            scenario = load_scenario(self._settings["scenario"], overrides)
            if scenario.settings.terminal == "paper":
                self.get_logger().warning(PAPER_WARNING)
                warnings.filterwarnings("ignore", PAPER_WARNING)
            for text in unseen_assumptions(scenario.system, scenario.sensors):
                self.get_logger().info(f"assumed: {text}")
            self._worker = ProcessWorker(scenario.specification)
            self._loop = ControlLoop(self, scenario, self._worker, self._settings, self._health)
        except Exception as error:  # rclpy would swallow it without a word
            expected = isinstance(error, CctmpcError)
            self._failure = error if isinstance(error, CctmpcError) else CctmpcError(repr(error))
            if not (expected and self._settings["autostart"]):
                self.get_logger().error(str(error) if expected else traceback.format_exc())
            self._release()
            return Transition.FAILURE
        if not make_real_time(self._settings["priority"] * (not self._settings["use_sim_time"])):
            self.get_logger().info("real-time priority is not allowed here; see docs/symptoms.md")
        self.get_logger().info(f"configured for {scenario.name}")
        return Transition.SUCCESS

    def on_activate(self, state: LifecycleState) -> Transition:
        return self._set_active(True)

    def on_deactivate(self, state: LifecycleState) -> Transition:
        return self._set_active(False)

    def on_shutdown(self, state: LifecycleState) -> Transition:
        return self._set_active(False)

    def on_cleanup(self, state: LifecycleState) -> Transition:
        if self._loop and self._loop.runtime.deadline is not None:
            self.get_logger().warning("the plant is still being brought to rest; clean up later")
            return Transition.FAILURE
        self._release()
        return Transition.SUCCESS

    def _set_active(self, active: bool) -> Transition:
        self._active = active
        if self._loop:
            (self._loop.runtime.activate if active else self._loop.runtime.deactivate)()
        return Transition.SUCCESS

    def _release(self) -> None:
        with ExitStack() as stack:
            stack.callback(_make_ordinary)  # last, and before the next design
            for part in (self._worker, self._loop):
                if part:
                    stack.callback(part.close)
            self._loop = self._worker = None

    def _diagnose(self) -> None:
        runtime = self._loop.runtime if self._loop else None
        status = self._health.report(self.get_fully_qualified_name(), runtime, self._active)
        now = self.get_clock().now().nanoseconds
        self._diagnostics.publish(stamped(DiagnosticArray(status=[status]), now))


def main() -> int:
    return run_node(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
