"""The ``simulator`` executable: a node that plays the plant, and a faulty sensor if asked."""

import sys
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleState
from rclpy.lifecycle import TransitionCallbackReturn as Transition
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Float64MultiArray

from cctmpc_ros.arrays import Array, as_vector
from cctmpc_ros.bags.messages import _read_change, stamp_of, stamped
from cctmpc_ros.errors import InputError
from cctmpc_ros.limits import MAX_MAGNITUDE
from cctmpc_ros.model._calendar import Calendar, Layout
from cctmpc_ros.model._conditions import FORECAST, Change
from cctmpc_ros.model._timeline import Offsets
from cctmpc_ros.msg import Command, Forecast, SimulatorStatus, StateEstimate
from cctmpc_ros.ros import qos
from cctmpc_ros.ros._listening import listen_every_way
from cctmpc_ros.ros.nodes.managed_node import ManagedNode
from cctmpc_ros.ros.nodes.priority import make_real_time
from cctmpc_ros.ros.parameters import Parameter, Parameters
from cctmpc_ros.ros.spin import run_node
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.simulation._film import Film, needs_a_film
from cctmpc_ros.simulation.plants import SensedPlant, make_plant

PARAMETERS = (
    Parameter("scenario", "ball_plate", "A shipped scenario's name, or the path of a file."),
    Parameter("autostart", True, "Configure and activate at start."),
    Parameter("plant", "", "linear, nonlinear or mujoco. Empty takes the scenario's."),
    Parameter(
        "uncertainty", "", "corners, random, adversarial or none. Empty takes the scenario's."
    ),
    Parameter("seed", -1, "Seeds the draws. -1 takes the scenario's.", (-1, 2**32)),
    Parameter("wait_for_command", True, "Hold the initial state until the first command."),
    Parameter(
        "wait_for_subscribers", 0, "Send no state until this many subscribe to it.", (0, 1000)
    ),
    Parameter("publish_clock", False, "Keep simulated time, and publish it on /clock."),
    Parameter(
        "real_time_factor", 1.0, "The speed of that clock. 0 pauses it.", (0, 1e6), live=True
    ),
    Parameter(
        "noise", [0.0], "Standard deviation of the estimate: one, or one a state.", live=True
    ),
    Parameter("delay", 0.0, "Seconds by which each estimate is held back.", (0, 1e6), live=True),
    Parameter("dropout", 0.0, "The share of estimates that is lost.", (0, 1), live=True),
    Parameter("frozen", False, "Repeat the last estimate under new stamps.", live=True),
    Parameter("priority", 10, "The real-time priority, if allowed. 0 asks for none.", (0, 98)),
    Parameter(
        "command_timeout",
        0.0,
        "Real seconds for which each command is waited for. 0 is 0.9 ticks, at most 0.9 s.",
        (0, 1e6),
    ),
)
_DISCOVERY = 1.5  # seconds until peers hear a new node; a command lost before then starts badly
_MATCHING = 0.3  # seconds by which the other end of a topic may match later than this one
_CLOCK_STEPS = 4  # a tick, so that a watchdog can fire within one
_CLOCK_START = 10**9  # since a stamp of zero means now


class SimulatorNode(ManagedNode):
    """Publishes a state each tick, and applies the last command that came before the next.

    A command is on time if it comes within its tick. A simulator that is itself late, or faster
    than real time, still gives the controller nine tenths of a real tick, up to 0.9 s.
    With a longer ``command_timeout``, a simulated clock also waits out a busy computer.

    With sensors, it publishes their measurement. A command that comes on time acts after the
    scenario's delay and a draw of its jitter; any other acts as much later or sooner as it came.
    A camera with a ``frame_rate`` takes its frames between the ticks, which are the controller's.
    """

    def __init__(self) -> None:
        super().__init__("simulator")
        self._settings = settings = Parameters(self, PARAMETERS)
        chosen = {key: settings[key] for key in ("plant", "uncertainty", "seed")}
        overrides = {
            f"simulation.{k}": value for k, value in chosen.items() if value not in ("", -1)
        }
        scenario = load_scenario(settings["scenario"], overrides)
        self._system, self._plant = scenario.system, make_plant(scenario)
        self._sensed = self._plant if isinstance(self._plant, SensedPlant) else None
        self._hold = round(1e9 * scenario.sensors.hold) if scenario.sensors else 0
        self._allowance = scenario.sensors and scenario.sensors.allowance(
            scenario.system.sample_time
        )
        self._awaited: deque[int] = deque()  # when the commands that are held should come
        self._is_filmed = needs_a_film(self._plant, scenario.sensors)
        self._film: Film | None = None
        self._lead = scenario.sensors._lead if scenario.sensors else 0.0
        self._latency, self._has_yielded = scenario.simulation.latency, False
        self._estimate: Array | None = None
        self._next: Array | None = None  # the state after this tick, once that is known
        self._length = round(1e9 * scenario.system.sample_time)
        self._rng = np.random.default_rng([scenario.simulation.seed, 1])
        self._state = np.array(scenario.simulation.initial_state)
        self._bump = np.zeros_like(self._state)
        self._input = scenario.system.input_set.clip(np.zeros(scenario.system.input_count))
        self._moving, self._answered = not settings["wait_for_command"], False
        self._tick, self._start, self._wait_until, self._patience = 0, 0, 0.0, 0.0
        self._frame_start = 0  # of the newest tick, before a late first command moved it
        self._time = _CLOCK_START if settings["publish_clock"] else None
        self._found_at = time.monotonic() + _DISCOVERY
        self._held: deque[tuple[int, StateEstimate]] = deque(maxlen=10_000)

        self._states = self.create_publisher(StateEstimate, "state", qos.RELIABLE)
        self._truth = self.create_publisher(SimulatorStatus, "~/status", qos.WITH_HISTORY)
        self.create_subscription(Command, "command", self._on_command, qos.BEST_EFFORT)
        self.create_subscription(Float64MultiArray, "~/bump", self._on_bump, qos.BEST_EFFORT)
        self._actual = (scenario.simulation.actual or scenario).system
        self._weather, self._period = (
            Layout(Calendar(self._actual._stated)),
            scenario.schedule.period,
        )
        self._forecasts: list[tuple[Change, int]] = []
        if self._actual.known_names:
            listen_every_way(self, Forecast, "forecast", self._on_forecast, 100)
        clock = None
        if self._time is not None:
            self._clocks = self.create_publisher(ClockMessage, "/clock", qos.RELIABLE)
            clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(0.01, self._on_timer, clock=clock, autostart=False)

    def start(self) -> None:
        """Configure and activate, if ``autostart`` says so."""
        if self._settings["autostart"]:
            self.trigger_configure()
            self.trigger_activate()

    def wind_down(self) -> None:
        self._timer.cancel()

    def on_activate(self, state: LifecycleState) -> Transition:
        real = self._time is None and not self._settings["use_sim_time"]
        make_real_time(self._settings["priority"] * real)
        self._start = 0
        self._timer.reset()
        return Transition.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> Transition:
        self.wind_down()
        return Transition.SUCCESS

    on_shutdown = on_deactivate

    def _now(self) -> int:
        return self.get_clock().now().nanoseconds if self._time is None else self._time

    def _read(self, values: ArrayLike, name: str, size: int) -> Array | None:
        try:
            return as_vector(values, name, size)
        except InputError as error:
            self.get_logger().warning(f"ignored: {error}", throttle_duration_sec=2)
            return None

    def _on_command(self, message: Command, info: Mapping[str, Any]) -> None:
        if (command := self._read(message.input, "input", self._system.input_count)) is None:
            return
        if self._sensed:
            # This node may have been busy with its physics when the command came.
            real = self._time is None and not self._settings["use_sim_time"]
            arrival = (real and info["received_timestamp"]) or self._now()
            self._send(self._sensed, command, stamp_of(message) or arrival - self._hold, arrival)
        if not self._tick and not self._hold:
            self._place_first_tick(stamp_of(message))
        self._input, self._answered, self._moving = command, True, True

    def _place_first_tick(self, stamp: int) -> None:
        """Align the first tick with the controller's, given the stamp of one of its commands.

        A late first command starts the tick now, as the controller does after a slow first solve.
        If a command for the newest frame follows, the controller has kept the frames' timing, so
        the tick moves back to that frame.
        """
        if stamp == self._frame_start:
            self._start = stamp
        elif not self._moving and stamp < self._start:
            self._start = self._now()

    def _send(self, plant: SensedPlant, command: Array, stamp: int, arrival: int) -> None:
        off = (arrival - stamp - self._hold) / 1e9
        on_time = abs(off) <= (self._allowance or 0)
        delay = plant.draw_delay() if on_time else plant.sensors._tick_delay + off
        if self._film:
            if not self._moving:
                self._take_the_beat(self._film, stamp)
            self._film.send(
                command, stamp + round(1e9 * (delay - plant.sensors._lead + self._lead))
            )
        else:
            begins = self._start + self._length * (self._next is not None)
            plant.send(command, (stamp - begins) / 1e9 + delay)
        if self._next is None and self._moving and stamp == self._start and not self._film:
            # No other command acts in this tick, so the physics need not delay the next frame.
            self._next = plant.run(self._state, self._tick)
        while self._awaited and self._awaited[0] <= stamp + self._hold + self._length // 2:
            self._awaited.popleft()

    def _take_the_beat(self, film: Film, stamp: int) -> None:
        """Move the ticks onto those of the controller, whose first command has this stamp."""
        self._start = film.origin = film.time - (film.time - stamp) % self._length
        film.is_moving = True
        if self._time is not None:
            self._awaited = deque(
                range(stamp + self._hold, self._start + self._hold + 1, self._length)
            )

    def _on_bump(self, message: Float64MultiArray) -> None:
        if (bump := self._read(message.data, "bump", len(self._state))) is not None:
            self._bump += bump

    def _on_forecast(self, message: Forecast, _: Mapping[str, Any]) -> None:
        with suppress(InputError):  # the controller says what is wrong with it
            change, stamp = _read_change(message, self._actual)
            if FORECAST in change.rows:
                self._forecasts.append(
                    (Change({FORECAST: change.rows[FORECAST]}, change.step), stamp)
                )

    def _let_the_weather_come(self) -> None:
        """From this tick on, let the known inputs be as the forecasts say, within their error."""
        calendar, tick = self._weather.calendar, self._tick
        while self._forecasts:
            change, stamp = self._forecasts.pop(0)
            start = tick + (stamp - self._start) / self._length if stamp else tick
            with suppress(InputError):
                calendar = calendar.changed(change, start, tick, self._period)
        if calendar is not self._weather.calendar or tick >= self._weather.due:
            self._weather = calendar.since(tick).laid(tick, Offsets(), self._period, 1)
            with suppress(InputError):
                plant = self._actual._under(self._weather.conditions)
                self._plant._use(plant)  # type: ignore[attr-defined]

    def _is_heard(self) -> bool:
        """Return whether the peers have had time to find this node."""
        now = time.monotonic()
        if self._states.get_subscription_count() < self._settings["wait_for_subscribers"]:
            self._found_at = max(self._found_at, now + _MATCHING)
        return now >= self._found_at

    def _on_timer(self) -> None:
        if not self._start and not self._is_heard():
            return
        # The physics must not run past a command that has come, and is still unread.
        self._has_yielded = bool(self._film and not self._has_yielded)
        if self._has_yielded:
            self._timer.timer_period_ns = 1
            self._timer.reset()
            return
        waiting = not self._answered and time.monotonic() < self._wait_until
        end, pause = self._start + self._length, None
        if self._time is not None:
            factor, step = self._settings["real_time_factor"], -(-self._length // _CLOCK_STEPS)
            if self._hold:
                step = self._step_to_next_command(step)
            if factor and step and not (waiting and self._time + step >= end):
                self._time = min(self._time + step, end) if self._start else self._time
                pause = round(step / max(factor, 1e-6))
            self._clocks.publish(ClockMessage(clock=Time(nanoseconds=self._time).to_msg()))
            pause = pause or (500_000 if factor else 50_000_000)
        now = self._now()
        if self._film and self._start:
            self._shoot(self._film, min(now, end))
        if not self._start or now < self._start - self._length:
            self._film = None
            self._begin(now)
        elif now >= end and not waiting:
            self._advance()
            self._begin(end if self._moving or (self._hold and now < end + self._length) else now)
        while self._held and self._held[0][0] <= now:
            self._states.publish(self._held.popleft()[1])
        if pause is None:
            wake = min([self._start + self._length, *(due for due, _ in list(self._held)[:1])])
            wake = min(wake, self._film.next_frame) if self._film else wake
            pause = max(wake - self._now(), 500_000)
        self._timer.timer_period_ns = pause
        self._timer.reset()

    def _step_to_next_command(self, step: int) -> int:
        """Return how far the simulated clock may go. It waits where a held command is due."""
        if self._awaited and self._awaited[0] <= self._now():
            if self._moving and time.monotonic() < self._patience:
                return 0
            self._awaited.popleft()
        self._patience = self._command_deadline(max(self._system.sample_time, 0.1))
        return min(step, self._awaited[0] - self._now()) if self._awaited else step

    def _command_deadline(self, tick_length: float) -> float:
        """Return the steady time until which a command that is due now is waited for."""
        return time.monotonic() + (self._settings["command_timeout"] or 0.9 * min(tick_length, 1))

    def _advance(self) -> None:
        if not self._moving:
            return
        truth = SimulatorStatus(
            tick=self._tick,
            state=self._state.tolist(),
            input=self._input.tolist(),
            on_time=self._answered,
        )
        self._truth.publish(stamped(truth, self._start))
        if self._film:
            state = self._film.state
        elif self._sensed:
            state = self._sensed.run(self._state, self._tick) if self._next is None else self._next
            self._next = None
        else:
            state = self._plant.advance(self._state, self._input, self._tick)
        self._state = np.clip(state + self._bump, -MAX_MAGNITUDE, MAX_MAGNITUDE)
        if self._film:
            self._film.state = self._state
        self._tick, self._bump = self._tick + 1, np.zeros_like(state)

    def _begin(self, start: int) -> None:
        """Start a tick, and queue its estimate."""
        self._start, self._frame_start, self._answered = start, start, False
        self._let_the_weather_come()
        if self._hold and self._time is not None:
            self._awaited.append(start + self._hold)
        if self._sensed and self._is_filmed:
            if not self._film or not (self._moving or start == self._film.time):
                self._film = Film(self._sensed, self._state, start)
            self._film.is_moving = self._moving
            self._shoot(self._film, start)
            return
        seen = self._sensed.measure(self._state) if self._sensed else self._state
        if self._queue(start, start, seen) and not (self._settings["delay"] or self._hold):
            self._wait_until = self._command_deadline(self._system.sample_time)

    def _shoot(self, film: Film, end: int) -> None:
        for taken, stamp, seen in film.run_to(end):
            self._queue(taken + round(1e9 * self._latency), stamp, seen)

    def _queue(self, ready: int, stamp: int, seen: Array | None) -> bool:
        """Queue a measurement with this node's own faults, and return whether it survived them."""
        if seen is None or (estimate := self._spoilt(seen)) is None:
            return False
        message = stamped(StateEstimate(state=estimate.tolist()), stamp)
        self._held.append((ready + round(1e9 * self._settings["delay"]), message))
        return True

    def _spoilt(self, estimate: Array) -> Array | None:
        noise, count = self._settings["noise"], len(estimate)
        noise = self._read(noise, "noise", 1 if np.size(noise) == 1 else count)
        estimate = estimate + self._rng.normal(size=count) * (0 if noise is None else noise)
        if self._estimate is None or not self._settings["frozen"]:
            self._estimate = estimate
        return self._estimate if self._rng.random() >= self._settings["dropout"] else None


def main() -> int:
    return run_node(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
