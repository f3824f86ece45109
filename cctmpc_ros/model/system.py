"""The uncertain linear plant and its constraints."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from cctmpc_ros.arrays import Array, _product, as_matrix, as_number
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry._room import Room
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.limits import MAX_PERIOD, check_limit
from cctmpc_ros.model._conditions import UNCHANGED, Conditions
from cctmpc_ros.model._known import KnownInputs
from cctmpc_ros.model._plate_terms import PlateTerms
from cctmpc_ros.model._statement import Statement, Terms
from cctmpc_ros.model._substitution import Substitution, statement_of
from cctmpc_ros.model._vertices import Vertices as Vertices
from cctmpc_ros.model._vertices import stack_vertices as stack_vertices
from cctmpc_ros.model.checks import check_constraint_set, check_labels, check_rate_set, check_vector
from cctmpc_ros.model.discretize import _hull_changes
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.fixed_inputs import with_fixed_inputs_known
from cctmpc_ros.model.state_space import state_space_arguments
from cctmpc_ros.model.steady_push import SteadyPush

_PIN_ROOM = 1e-5


class RowOrigin(NamedTuple):
    """Which of a plant's bounds each constraint of a delayed or tightened model stands for.

    Attributes:
        rows: Among the plant's constraints and, after those, its limits on the inputs' rates.
    """

    plant: "UncertainSystem"
    rows: Array

    def describe(self, row: int, ticks: Array) -> str:
        """Return the plant's bound behind a constraint, at its tightest among some ticks."""
        plant, own = self.plant, int(self.rows[row])
        if (rate := own - len(plant.constraints.bounds)) < 0 or plant.input_rate is None:
            return plant._describe_at(own, _tightest(plant.constraints, own, ticks))
        names = tuple(f"the change of {name}" for name in plant.input_names)
        stated = plant._terms.rate if plant._terms else None
        limit = stated.written if stated and stated.free is plant.input_rate else plant.input_rate
        return limit.at(_tightest(limit, rate, ticks)).describe(rate, names)


def _tightest(bounded: Polytope, row: int, ticks: Array) -> int:
    return int(min(ticks, key=lambda tick: bounded.bounds_at(tick)[row]))


@dataclass(frozen=True, eq=False)
class UncertainSystem:
    """``x+ = A x + B u + c[t] + w``, with ``(A, B)`` in the hull of some pairs and ``w`` in W.

    Build one with `from_vertices`, which validates.

    Attributes:
        state_matrices: The ``A_i``, shape (models, states, states).
        input_matrices: The ``B_i``, shape (models, states, inputs).
        periodic_offset: The known term ``c``, one row a tick. Row 0 applies at tick 0.
        output_matrix: ``C``: a reference is a wish for ``C x``.
        sample_time: The length of a tick, in seconds.
        mixed_set: Bounds on ``(x, u)`` together, if there are any.
        input_rate: Bounds on the change of the input from one tick to the next, if any.
        continuous: The ``(A_i, B_i)`` of ``dx/dt``, stacked, if the pairs are their hold. A delay
            that is not whole ticks needs them. Pairs are added, and W is widened, until every
            plant in their hull is covered.
        feedthrough: ``D``, if a reference is a wish for ``C x + D u``.
        fixed_inputs: The value of each input that equal bounds fix, and NaN for the others.
    """

    state_matrices: Array
    input_matrices: Array
    state_set: Polytope
    input_set: Polytope
    disturbance: Disturbance
    periodic_offset: Array
    output_matrix: Array
    sample_time: float
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    state_units: tuple[str, ...]
    input_units: tuple[str, ...]
    mixed_set: Polytope | None = None
    input_rate: Polytope | None = None
    continuous: tuple[Array, Array] | None = None
    feedthrough: Array | None = None
    fixed_inputs: Array | None = None
    _plate_terms: PlateTerms | None = None
    _statement: Statement | None = None
    _terms: Terms | None = None
    _steady: SteadyPush | None = None
    _origin: "RowOrigin | None" = None

    @classmethod
    def from_vertices(
        cls,
        vertices: Vertices,
        *,
        sample_time: float,
        input_set: Polytope,
        state_set: Polytope | None = None,
        disturbance: Disturbance | None = None,
        periodic_offset: ArrayLike | None = None,
        output: ArrayLike | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        state_units: Sequence[str] | None = None,
        input_units: Sequence[str] | None = None,
        mixed_set: Polytope | None = None,
        input_rate: Polytope | None = None,
        continuous: Vertices | None = None,
        feedthrough: ArrayLike | None = None,
        known_inputs: Mapping[str, Any] | None = None,
        output_set: Polytope | None = None,
        equal: Mapping[str, Any] | None = None,
        steady_disturbance: Mapping[str, Any] | None = None,
    ) -> "UncertainSystem":
        """Return the system with these discrete-time ``(A, B)`` pairs.

        ``known_inputs``, ``equal`` and ``steady_disturbance`` have the keys of a scenario file.
        ``output_set`` bounds ``C x + D u``.
        """
        a, b = stack_vertices(vertices)
        n, p = b.shape[1:]
        state_set = state_set or Polytope.everything(n)
        disturbance = disturbance or Disturbance.none(n)
        check_constraint_set(state_set, n, "state")
        as_matrix(disturbance.matrix, "disturbance.matrix", rows=n)
        offset = np.zeros((1, n)) if periodic_offset is None else periodic_offset
        offset = as_matrix(offset, "periodic_offset", columns=n)
        check_limit("rows in periodic_offset", len(offset), MAX_PERIOD)
        if mixed_set is not None:
            as_matrix(mixed_set.normals, "mixed_set", columns=n + p)
        if input_rate is not None:
            check_rate_set(input_rate, p)
        rates = None if continuous is None else stack_vertices(continuous)
        if rates and rates[1].shape != b.shape:
            raise InputError("continuous: expected one pair for each of vertices, of its sizes")
        outputs = np.eye(n) if output is None else as_matrix(output, "output", columns=n)
        if feedthrough is not None:
            feedthrough = as_matrix(feedthrough, "feedthrough", len(outputs), p)
        direct = np.zeros((len(outputs), p)) if feedthrough is None else np.asarray(feedthrough)
        sets = {"state": state_set, "input": input_set, "output": output_set, "mixed": mixed_set}
        known = KnownInputs.of(known_inputs, n)
        substitution = Substitution.of(b, np.hstack([outputs, direct]), sets, known, equal)
        if substitution.balance.removed.any():
            input_set, mixed_set = substitution.inputs, substitution.mixed
            mixed_set = mixed_set if len(mixed_set.bounds) else None
        try:
            check_constraint_set(input_set, p, "input")
        except InputError as error:
            raise InputError(f"input: {error}") from None
        system = cls(
            a,
            b,
            state_set,
            input_set,
            disturbance,
            offset,
            outputs,
            as_number(sample_time, "sample_time", 1e-6),
            check_labels(states, "states", [f"x{i + 1}" for i in range(n)], unique=True),
            check_labels(inputs, "inputs", [f"u{i + 1}" for i in range(p)], unique=True),
            check_labels(state_units, "state_units", [""] * n),
            check_labels(input_units, "input_units", [""] * p),
            mixed_set,
            input_rate,
            rates,
            direct if direct.any() else None,
        )
        system = with_fixed_inputs_known(system._with_whole_hull())._with(substitution)
        return system if steady_disturbance is None else system._with_steady(steady_disturbance)

    def _with_steady(self, given: Mapping[str, Any]) -> "UncertainSystem":
        """Return the system with a steady push, which W then covers too."""
        try:
            push = SteadyPush.of(given, self.disturbance, self.continuous, self.sample_time)
        except InputError as error:
            joint = "." if str(error).startswith(("matrix", "lower", "upper", "drift")) else ": "
            raise InputError(f"steady_disturbance{joint}{error}") from None
        return replace(self, disturbance=push.whole, _steady=push)

    @property
    def _own_steady(self) -> SteadyPush | None:
        """The steady push, unless the disturbance has been replaced since."""
        return self._steady if self._steady and self._steady.whole is self.disturbance else None

    @property
    def _own_plate_terms(self) -> PlateTerms | None:
        """A ball and plate's terms, unless the disturbance has been replaced since."""
        terms = self._plate_terms
        return terms if terms and terms.whole is self.disturbance else None

    def _with(self, substitution: Substitution) -> "UncertainSystem":
        """Return the system with its known inputs, output bounds and equalities worked in."""
        if not substitution.is_needed:
            return self
        system = replace(self, **substitution.applied(self))
        try:
            check_constraint_set(system.state_set, self.state_count, "state")
            check_constraint_set(system.input_set, self.input_count, "input")
        except InputError as error:
            raise InputError(f"with the equalities and the output bounds, {error}") from None
        return system

    @cached_property
    def _stated(self) -> Statement:
        """The known terms and the bounds as the user gave them."""
        return self._statement or statement_of(self)

    def _under(self, conditions: Conditions, like: Conditions = UNCHANGED) -> "UncertainSystem":
        """Return the plant with another forecast and other bounds; see `Statement.fields`."""
        fields = self._stated.fields(conditions, like)
        return replace(self, **fields, _statement=self._stated)._scaled_as(self)

    def _in_frame(self, frame: Array) -> "UncertainSystem":
        """Return a ball and plate with ``frame @ x`` as its state."""
        back, terms, rates = np.linalg.inv(frame), self._plate_terms, self.continuous
        assert terms and rates  # noqa: PT018
        whole, mixed = self.disturbance._through(frame), self.mixed_set
        on_both = block_diag(back, np.eye(self.input_count))
        return replace(
            self,
            state_matrices=_product(frame, self.state_matrices, back),
            input_matrices=_product(frame, self.input_matrices),
            state_set=replace(self.state_set, normals=_product(self.state_set.normals, back)),
            mixed_set=mixed and replace(mixed, normals=_product(mixed.normals, on_both)),
            disturbance=whole,
            periodic_offset=self.periodic_offset @ frame.T,
            output_matrix=_product(self.output_matrix, back),
            continuous=(_product(frame, rates[0], back), _product(frame, rates[1])),
            _plate_terms=replace(
                terms,
                whole=whole,
                steady=terms.steady._through(frame),
                effects=_product(frame, terms.effects),
                shifts=_product(frame, terms.shifts),
                leaning=_product(frame, terms.leaning),
                frame=None,
                center=np.linalg.solve(back, terms.center @ self.output_matrix)[:: len(back) // 2],
            ),
        )

    def _scaled_as(self, other: "UncertainSystem") -> "UncertainSystem":
        """Take the typical sizes of a system that has the same states and inputs. Return self."""
        return self._with_scales(other.state_scale, other.input_scale)

    def _with_scales(self, states: Array, inputs: Array) -> "UncertainSystem":
        vars(self).update(state_scale=states, input_scale=inputs)
        return self

    @property
    def known_names(self) -> tuple[str, ...]:
        """The names of the known inputs."""
        return self._statement.known.names if self._statement else ()

    def _completed(self, state: Array, command: Array, tick: int) -> Array:
        """Return a command that acts at ``tick``, with the inputs that equalities have removed."""
        if not (self._statement and self._terms and self._statement.balance.removed.any()):
            return command
        balance, shift = self._statement.balance, self._terms.input_shift
        whole = balance.on_state @ state + balance.on_input @ command + shift[tick % len(shift)]
        return np.where(balance.removed, whole.clip(*self.input_set.extent), command)

    def _output_shift(self, ticks: int | Array) -> Array | float:
        """Return what `outputs` leaves out: the known terms that act through removed inputs."""
        if self._terms is None:
            return 0.0
        return self._terms.output_shift[ticks % len(self._terms.output_shift)]

    def _largest_known(self, rows: Array) -> Array:
        """Return the largest size of ``rows @ c`` that a design covers, with the middle of W."""
        offset, extra = self.periodic_offset, 0.0
        if self._statement and (known := self._statement.known).names:
            offset, extra = self._statement.offset, np.abs(rows @ known.matrix) @ known.largest
        return np.abs((offset + self.disturbance.center) @ rows.T).max(axis=0) + extra

    @classmethod
    def from_state_space(cls, models: Any, **options: Any) -> "UncertainSystem":
        """Return the system for one ``StateSpace`` of python-control or SciPy, or a list of them.

        The keywords are those of `from_vertices`. Continuous-time models need ``sample_time``, and
        their ``disturbance`` and ``periodic_offset`` belong to ``dx/dt``.
        """
        return cls.from_vertices(**state_space_arguments(models, options))

    def _with_whole_hull(self) -> "UncertainSystem":
        """Return the system that also covers each plant between its continuous models."""
        if self.continuous is None or len(self.state_matrices) == 1:
            return self
        ends = np.hstack([self.state_set.extent, self.input_set.extent])
        scale = np.append(self.state_scale, self.input_scale)
        holds = np.concatenate([self.state_matrices, self.input_matrices], axis=2)
        changes = _hull_changes(
            self.continuous,
            holds,
            self.disturbance,
            self.sample_time,
            ends,
            scale,
            self.state_names,
        )
        return replace(self, **changes) if changes else self

    @property
    def state_count(self) -> int:
        return self.input_matrices.shape[1]

    @property
    def input_count(self) -> int:
        return self.input_matrices.shape[2]

    @property
    def output_count(self) -> int:
        return len(self.output_matrix)

    @cached_property
    def output_names(self) -> tuple[str, ...]:
        """The name of the state that each output is, or else ``output1`` and so on."""
        names = {self.output_of(state): name for state, name in enumerate(self.state_names)}
        return tuple(names.get(k, f"output{k + 1}") for k in range(self.output_count))

    def output_of(self, state: int) -> int | None:
        """Return the output that is exactly this state, if there is one."""
        same = (self.output_matrix == np.eye(self.state_count)[state]).all(axis=1)
        if self.feedthrough is not None:
            same &= ~self.feedthrough.any(axis=1)
        return int(same.argmax()) if same.any() else None

    def outputs(self, states: Array, inputs: Array) -> Array:
        """Return the outputs for one state and input, or for rows of them."""
        direct = 0 if self.feedthrough is None else inputs @ self.feedthrough.T
        return states @ self.output_matrix.T + direct

    @cached_property
    def output_scale(self) -> Array:
        """A typical size for each output."""
        direct = 0 if self.feedthrough is None else np.abs(self.feedthrough) @ self.input_scale
        return np.abs(self.output_matrix) @ self.state_scale + direct

    @property
    def main_states(self) -> tuple[int, int]:
        """The two states to draw: those that the outputs mostly are, or else the first."""
        ranked = [*np.abs(self.output_matrix).argmax(axis=1).tolist(), *range(self.state_count)]
        first, *others = dict.fromkeys(ranked)
        return first, others[0] if others else first

    @cached_property
    def nominal(self) -> tuple[Array, Array]:
        """The mean ``(A, B)``."""
        return self.state_matrices.mean(axis=0), self.input_matrices.mean(axis=0)

    def offset(self, ticks: int | Array) -> Array:
        """Return the known term ``c`` at one tick or several."""
        return self.periodic_offset[ticks % len(self.periodic_offset)]

    def successors(self, state: Array, command: Array, tick: int) -> Array:
        """Return the undisturbed next state under each model, shape (models, states)."""
        return self.state_matrices @ state + self.input_matrices @ command + self.offset(tick)

    def predict(self, state: Array, command: Array, tick: int) -> Array:
        """Return the next state under the mean model and the middle of W."""
        return self.successors(state, command, tick).mean(axis=0) + self.disturbance.center

    @cached_property
    def constraints(self) -> Polytope:
        """Every bound on ``(x, u)``: the rows of X, then those of U, then the mixed ones."""
        states, inputs = self.state_set, self.input_set
        apart = Polytope.stacked(block_diag(states.normals, inputs.normals), [states, inputs])
        return apart if self.mixed_set is None else apart.intersect(self.mixed_set)

    @cached_property
    def constraint_scale(self) -> Array:
        """The length of each row of `constraints`, for states and inputs of their typical sizes."""
        scale = np.append(self.state_scale, self.input_scale)
        return np.linalg.norm(self.constraints.normals * scale, axis=1)

    @cached_property
    def period(self) -> int:
        """After how many ticks the known term and the bounds repeat."""
        rate = self.input_rate.period if self.input_rate else 1
        shift = len(self._terms.input_shift) if self._terms else 1
        return math.lcm(len(self.periodic_offset), self.constraints.period, rate, shift)

    @cached_property
    def pin_room(self) -> Array:
        """How far a plan may move each input at the ticks at which equal bounds pin it.

        A solver needs that interior. Plans allow for it as a disturbance, and commands are exact.
        """
        pinned = np.zeros(self.input_count, dtype=bool)
        for tick in self.input_set._ticks_when(Room.FLAT):
            with suppress(InputError):  # it may be empty by a rounding error
                pinned |= np.equal(*self.input_set.at(tick).extent)
        return _PIN_ROOM * self.input_scale * pinned

    def planned_bounds(self, ticks: Array) -> Array:
        """Return the bounds of `constraints` that a plan keeps, with `pin_room`."""
        room = np.zeros(len(self.constraints.bounds))
        first = len(self.state_set.bounds)
        room[first:][: len(self.input_set.bounds)] = np.abs(self.input_set.normals) @ self.pin_room
        return self.constraints.bounds_at(ticks) + room

    def planned_push(self, directions: Array) -> Array:
        """Return how far W and `pin_room` move the state along each of ``directions``."""
        pinned = (np.abs(directions @ self.input_matrices) @ self.pin_room).max(axis=0)
        return self.disturbance.support(directions) + 2 * pinned

    def describe_bound(self, row: int | np.integer) -> str:
        """Return one row of `constraints` in words, at the tick at which it is tightest."""
        bounds = np.atleast_2d(self.constraints.bounds_at(np.arange(self.constraints.period)))
        tick = int(bounds[:, row].argmin())
        when = f" (at tick {tick})" if np.ptp(bounds[:, row]) else ""
        return self._describe_at(int(row), tick) + when

    def _describe_at(self, row: int, tick: int) -> str:
        """Return one row of `constraints` in the user's words, as it is at ``tick``."""
        if self._origin and len(self._origin.rows) == len(self.constraints.bounds):
            pending = (self.state_count - self._origin.plant.state_count) // self.input_count
            waits = pending * (row >= len(self.state_set.bounds))
            return self._origin.describe(row, tick + np.arange(waits + 1))
        if self._plate_terms and self._plate_terms.servo_lag and self.mixed_set is not None:
            tilts, commands = np.split(self.constraints.normals[row], [self.state_count])
            if tilts[2::3].any() and np.count_nonzero(commands) == 1:
                return f"the {'y' if commands[1] else 'x'} servo's rate limit"
        if self._terms and len(self._terms.written.bounds) == len(self.constraints.bounds):
            return self._terms.written.at(tick).describe(row, self._terms.names)
        return self.constraints.at(tick).describe(row, self.state_names + self.input_names)

    @property
    def _free_inputs(self) -> NDArray[np.bool_]:
        """Which inputs are neither fixed for good, nor removed by an equality."""
        if self.fixed_inputs is None:
            return np.ones(self.input_count, dtype=bool)
        return np.isnan(self.fixed_inputs)

    def admissible(self, command: Array, tick: int | None = None) -> Array:
        """Return an input near ``command`` in U, with the fixed ones at their values."""
        command = self.input_set.at(tick).clip(command)
        if self.fixed_inputs is None:
            return command
        return np.where(np.isnan(self.fixed_inputs), command, self.fixed_inputs)

    def limit(self, state: Array, command: Array, tick: int | None = None) -> Array:
        """Return an input near ``command`` in U and, as far as U allows, in the mixed set."""
        command = self.admissible(command, tick)
        if self.mixed_set is None:
            return command
        on_state, on_input = np.split(self.mixed_set.normals, [self.state_count], axis=1)
        room = self.mixed_set.bounds_at(tick) - on_state @ state
        return self._kept_under(on_input, room, command, tick)

    def _kept_under(self, on_input: Array, room: Array, command: Array, tick: int | None) -> Array:
        """Move ``command`` to ``on_input @ command <= room``, as far as U allows."""
        if (on_input @ command <= room).all():
            return command
        # Later rows win where rows disagree, and the rows of a rate limit come last.
        for row in np.tile(np.flatnonzero(on_input.any(axis=1)), 3):
            normal, toward = on_input[row], on_input[row] * self.input_scale**2
            excess = normal @ command - room[row] + 1e-12 * np.abs(normal) @ self.input_scale
            command = self.admissible(command - max(excess, 0) * toward / (normal @ toward), tick)
        return command

    def check_state(self, value: ArrayLike) -> Array:
        """Return ``value`` as a finite state vector, or raise `StateError`."""
        return check_vector(value, "state", self.state_names)

    @cached_property
    def input_scale(self) -> Array:
        """Half the range of each input."""
        lower, upper = self.input_set.extent
        return (upper - lower) / 2

    @cached_property
    def state_scale(self) -> Array:
        """A typical size for each state: how far it can be moved in 30 ticks, within X."""
        lower, upper = self.state_set.extent
        room = (upper - lower) / 2
        gain = np.abs(self.state_matrices).max(axis=0)
        gain /= max(1, np.abs(np.linalg.eigvals(gain)).max())
        push = np.abs(self.input_matrices).max(axis=0) @ self.input_scale
        push += np.abs(self.disturbance.generators).sum(axis=1) + np.ptp(self.periodic_offset, 0)
        reach = np.zeros(self.state_count)
        for _ in range(max(30, self.state_count)):
            reach = np.minimum(gain @ reach + push, room)
        return np.where(reach > 0, reach, np.where(np.isfinite(room), room, 1))

    def independent_blocks(self) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """Return the ``(states, inputs)`` of the parts that no model or input's bound couples."""
        n = self.state_count
        rows = np.abs(self.constraints.normals[len(self.state_set.bounds) :])
        links = rows.T @ rows
        links[:n] += np.concatenate([self.state_matrices, self.input_matrices], axis=2).any(axis=0)
        labels = connected_components(links, directed=False)[1]
        labels[~np.isin(labels, labels[:n])] = labels[0]  # inputs that move nothing
        return [
            (
                tuple(np.flatnonzero(labels[:n] == label).tolist()),
                tuple(np.flatnonzero(labels[n:] == label).tolist()),
            )
            for label in np.unique(labels)
        ]

    def block_models(self, states: Sequence[int], inputs: Sequence[int]) -> tuple[Array, Array]:
        """Return the distinct ``(A_i, B_i)`` of one independent block."""
        both = np.concatenate([self.state_matrices, self.input_matrices], axis=2)
        columns = [*states, *(self.state_count + index for index in inputs)]
        distinct = np.unique(both[:, list(states)][:, :, columns], axis=0)
        return distinct[:, :, : len(states)], distinct[:, :, len(states) :]

    def block_input_set(self, inputs: Sequence[int]) -> Polytope:
        """Return the part of U that bounds the inputs of one independent block."""
        normals = self.input_set.normals[:, list(inputs)]
        rows = normals.any(axis=1)
        return Polytope(normals[rows], self.input_set.bounds[rows])

    def block_input_rows(self, states: Sequence[int], inputs: Sequence[int]) -> tuple[Array, Array]:
        """Return the rows of U and of the mixed set that bound one independent block.

        The result is their indices in `constraints`, and their normals on the block's ``(x, u)``.
        """
        columns = [*states, *(self.state_count + index for index in inputs)]
        normals, first = self.constraints.normals[:, columns], len(self.state_set.bounds)
        rows = first + np.flatnonzero(normals[first:].any(axis=1))
        return rows, normals[rows]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that a template depends on, blind to rounding in the last digits."""
        digest, held = hashlib.sha256(), self.disturbance._held  # its ripple follows from the rest
        arrays = [self.state_matrices, self.input_matrices, held.matrix]
        sets = self.state_set, self.input_set, held.bounds
        for polytope in (*sets, *filter(None, (self.mixed_set, self.input_rate))):
            arrays += [polytope.normals, polytope.bounds_at(np.arange(polytope.period))]
        for array in (*arrays, self.periodic_offset, self.output_matrix):
            digest.update(f"{array.shape}{[f'{x + 0.0:.9e}' for x in array.flat]}".encode())
        return digest.hexdigest()[:24]
