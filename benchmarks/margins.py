"""The fixed margin of linear feedback on the rigs' position, beside the least that any can have."""

import time

import cvxpy as cp
import numpy as np

from benchmarks.common import print_table
from cctmpc_ros.design.gains.tuning import BOUND_SHARE
from cctmpc_ros.design.margins.unknowns import Unknowns
from cctmpc_ros.model.delay import with_pending_inputs
from cctmpc_ros.scenario import load_scenario
from cctmpc_ros.sensing import LinearFeedback, choose_feedback

_SETTLING = 2.6  # seconds for which the optimum's own filter lasts
_TICKS = 150


def run() -> None:
    rows = []
    for name in ("ball_plate_servo", "ball_plate_camera"):
        shipped, seconds = _design(name, {})
        plain, _ = _design(name, {"sensors.jitter": 0, "sensors.one_lost_in": None})
        margins = shipped.output_margins.max(), plain.output_margins.max(), _optimum(plain)
        rows.append([name, seconds, *(1e3 * margin for margin in margins), margins[1] / margins[2]])
    titles = ["Scenario", "Design (s)", "Margin (mm)", "No jitter, no losses", "ℓ1 optimum"]
    print_table([*titles, "Ratio"], rows)


def _design(name: str, changes: dict) -> tuple[LinearFeedback, float]:
    scenario, start = load_scenario(name, changes), time.perf_counter()
    feedback = choose_feedback(scenario.system, scenario.sensors, "linear")
    assert isinstance(feedback, LinearFeedback)
    return feedback, time.perf_counter() - start


def _optimum(feedback: LinearFeedback) -> float:
    """Return the least margin on y, by a linear program over Youla's parameter.

    Every stabilising linear feedback is ours plus a filter on the innovations. Like ours, it may
    use `BOUND_SHARE` of each other bound of its axis.
    """
    plant, sensors, model = feedback.plant, feedback.sensors, feedback.mean
    assert sensors is not None
    (a, b), n, (states, inputs) = model.nominal, plant.state_count, model.independent_blocks()[1]
    c = np.pad(sensors.matrix, ((0, 0), (0, len(a) - n)))
    seen = np.flatnonzero(c[:, states].any(axis=1))
    observer = np.pad(feedback.gains.observer, ((0, len(a) - n), (0, 0)))
    unknowns = Unknowns.of(plant, with_pending_inputs(plant, sensors), sensors)
    pushes = np.hstack([unknowns.pushes, unknowns.model_errors[0]]) * plant.state_scale[:, None]
    pushes = np.pad(pushes, ((0, len(a) - n), (0, 0)))
    pushes = pushes[:, pushes[list(states)].any(axis=0)]
    columns = [*states, len(a) + inputs[0]]
    rows = model.constraints.normals / model.constraints.bounds[:, None]
    own = [r for r in rows if not np.delete(r, columns).any() and r[np.flatnonzero(r)[-1]] > 0]
    limits = np.array(own)

    def respond(push: np.ndarray, noise: np.ndarray, nudge: np.ndarray) -> tuple:
        """Return the bounds' use, and the innovations, after each column acts at tick 0."""
        gap, prior, uses, innovations = push, 0 * push, [], []
        for tick in range(_TICKS):
            innovation = c @ (gap - prior) + noise * (tick == 0)
            estimate = prior + observer @ innovation
            command = feedback.gains.feedback @ estimate + nudge * (tick == 0)
            uses.append(limits @ np.vstack([gap, command]))
            innovations.append(innovation[seen])
            gap, prior = a @ gap + b @ command, a @ estimate + b @ command
        return np.array(uses), np.array(innovations)

    count, noise = pushes.shape[1], np.diag(sensors.noise)[:, seen]
    ours, innovations = respond(
        np.pad(pushes, ((0, 0), (0, len(seen)))), np.pad(noise, ((0, 0), (count, 0))), np.zeros(1)
    )
    nudged = respond(np.zeros((len(a), 1)), np.zeros(1), np.eye(2)[:, list(inputs)])[0][:, :, 0]
    taps = round(_SETTLING / plant.sample_time)
    effects = np.zeros((*ours.shape, taps, len(seen)))
    for tick in range(_TICKS):
        both = np.einsum("kr,kms->rsm", nudged[: tick + 1], innovations[: tick + 1][::-1])
        for tap in range(min(taps, _TICKS - tick)):
            effects[tick + tap, :, :, tap] = both
    units = np.abs(effects).max(axis=(0, 1, 2)).ravel()
    weights = cp.Variable(len(units))
    position, *others = (
        cp.norm1(effects[:, row].reshape(-1, len(units)) / units @ weights + ours[:, row].ravel())
        for row in range(len(limits))
    )
    program = cp.Problem(cp.Minimize(position), [use <= BOUND_SHARE for use in others])
    return float(program.solve(cp.CLARABEL) / limits[0].max())
