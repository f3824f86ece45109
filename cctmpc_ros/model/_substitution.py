"""A plant's known inputs, output bounds and equalities, on their way into its matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cctmpc_ros.arrays import Array
from cctmpc_ros.errors import InputError
from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.model._balance import Balance, Equalities, split_opposites
from cctmpc_ros.model._known import KnownInputs
from cctmpc_ros.model._statement import Statement
from cctmpc_ros.model.disturbance import Disturbance


@dataclass(frozen=True, eq=False)
class Substitution:
    """The sets that are left once the equalities have been taken out of them.

    Attributes:
        ranges: Wide bounds for each removed input that has none. ``inputs`` has them too.
    """

    known: KnownInputs
    balance: Balance
    inputs: Polytope
    ranges: Polytope
    outputs: Polytope
    mixed: Polytope

    @classmethod
    def of(
        cls,
        effects: Array,
        outputs: Array,
        sets: Mapping[str, Polytope | None],
        known: KnownInputs,
        equal: Mapping[str, Any] | None,
    ) -> "Substitution":
        """Find the equalities. ``effects`` are the ``B_i``, and ``outputs`` is ``[C, D]``."""
        (n, p), m = effects.shape[1:], len(known.names)
        both = np.eye(n + p, n + p + m)
        equalities, left = Equalities.of(equal, (n, p, m)), []
        for kind, lift in (("input", both[n:]), ("output", outputs @ both), ("mixed", both)):
            bounded = sets[kind] or Polytope.everything(len(lift))
            if bounded.dimension != len(lift):
                raise InputError(
                    f"expected bounds on {len(lift)} {kind}(s), got {bounded.dimension}"
                )
            for row in np.flatnonzero(~(bounded.normals @ lift).any(axis=1)):
                raise InputError(f"output: bound {row + 1} is on an output that is always zero")
            bounded, found = split_opposites(bounded, lift, slice(n, n + p))
            equalities = equalities.joined(found)
            left.append(bounded)
        inputs, balance, added = left[0], Balance.none(n, p, m), Polytope.everything(p)
        if len(equalities.normals):
            balance = Balance.of(equalities, effects, inputs.extent)
            added = _ranges(balance, inputs, sets["state"], known)
        return cls(known, balance, inputs.intersect(added), added, *left[1:])

    @property
    def is_needed(self) -> bool:
        return bool(self.known.names or self.balance.removed.any() or len(self.outputs.bounds))

    def applied(self, plant: Any) -> dict[str, Any]:
        """Return the new fields of an `UncertainSystem` that has ``inputs`` and ``mixed``."""
        balance, known, effects = self.balance, self.known, plant.input_matrices
        mean, spread = effects.mean(axis=0), np.abs(effects - effects.mean(axis=0)).max(axis=0)
        if plant.input_rate is not None and (plant.input_rate.normals @ balance.on_state).any():
            raise InputError("input_rate: an input that follows a state by an equality takes none")
        through = mean @ balance.on_known
        reach = np.abs(balance.on_known) @ (known.largest + known.error)
        disturbance: Disturbance = plant.disturbance.plus(known.matrix, known.error)
        disturbance = disturbance.plus(through, known.error)
        disturbance = disturbance.widened(spread @ (reach + np.abs(balance.constant).max(axis=0)))
        statement = statement_of(plant)
        ticks = np.arange(np.lcm(len(plant.periodic_offset), len(balance.constant)))
        rows = np.column_stack([plant.input_set.normals, plant.input_set.bounds])
        ranges = np.column_stack([self.ranges.normals, self.ranges.bounds])
        stated = ~(rows[:, None] == ranges).all(axis=2).any(axis=1)
        statement = replace(
            statement,
            sets={**statement.sets, "input": plant.input_set._rows(stated), "output": self.outputs},
            offset=plant.offset(ticks) + balance.constant[ticks % len(balance.constant)] @ mean.T,
            known=replace(known, matrix=known.matrix + through),
            balance=balance,
        )
        changes = statement.fields()
        if unmet := changes["_terms"].unmet:
            raise InputError(f"equal: whatever the inputs do, this breaks {unmet}")
        direct = statement.outputs[:, plant.state_count :]
        held = (effects @ balance.on_state).any()  # over a tick, which no dx/dt describes
        rates = None if held else plant.continuous
        return changes | {
            "state_matrices": plant.state_matrices + effects @ balance.on_state,
            "input_matrices": effects @ balance.on_input,
            "disturbance": disturbance,
            "output_matrix": plant.output_matrix + direct @ balance.on_state,
            "feedthrough": direct @ balance.on_input if (direct @ balance.on_input).any() else None,
            "continuous": rates and (rates[0], rates[1] @ balance.on_input),
            "_statement": replace(statement, acting=effects.any(axis=(0, 1)) & balance.removed),
        }


def statement_of(plant: Any) -> Statement:
    """Return the statement of an `UncertainSystem` in which nothing has been substituted."""
    n, p, count = plant.state_count, plant.input_count, plant.output_count
    direct = np.zeros((count, p)) if plant.feedthrough is None else plant.feedthrough
    sets = {
        "state": plant.state_set,
        "input": plant.input_set,
        "output": Polytope.everything(count),
        "mixed": plant.mixed_set or Polytope.everything(n + p),
        "rate": plant.input_rate or Polytope.everything(p),
    }
    return Statement(
        sets=sets,
        outputs=np.hstack([plant.output_matrix, direct]),
        offset=plant.periodic_offset,
        known=KnownInputs.of(None, n),
        balance=Balance.none(n, p),
        names={
            "state": plant.state_names,
            "input": plant.input_names,
            "output": plant.output_names,
        },
        stand_ins=plant.input_set.extent,
        fixed=np.full(p, np.nan) if plant.fixed_inputs is None else plant.fixed_inputs,
        acting=np.zeros(p, dtype=bool),
    )


def _ranges(
    balance: Balance, inputs: Polytope, states: Polytope | None, known: KnownInputs
) -> Polytope:
    """Return bounds, well past all that they can reach, for removed inputs that have none."""
    sizes = np.abs(inputs.extent).max(axis=0)
    if not np.isfinite(sizes[~balance.removed]).all():
        raise InputError("input: expected a finite lower and upper bound on every free input")
    reach = np.abs(balance.on_input) @ np.where(balance.removed, 0, sizes)
    reach += np.abs(balance.on_known) @ known.largest + np.abs(balance.constant).max(axis=0)
    ends = np.abs(states.extent).max(axis=0) if states else np.inf
    reach += (np.abs(balance.on_state) * np.where(balance.on_state == 0, 0, ends)).sum(axis=1)
    lower, upper = inputs.extent
    if not np.isfinite(reach[np.isinf(sizes)]).all():
        raise InputError("input: an input that follows a state with no bounds needs its own")
    far = 2 * (reach + np.where(np.isfinite(lower), abs(lower), 0)) + 1
    far += 2 * np.where(np.isfinite(upper), abs(upper), 0)
    return Polytope.box(
        np.where(np.isinf(lower), -far, -np.inf), np.where(np.isinf(upper), far, np.inf)
    )
