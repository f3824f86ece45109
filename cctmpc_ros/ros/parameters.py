"""Node parameters, declared from a table."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rcl_interfaces.msg import SetParametersResult as Result
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from cctmpc_ros.arrays import as_array, as_number, show
from cctmpc_ros.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """A parameter. Only a ``live`` one can be set while the node runs."""

    name: str
    default: Any
    description: str
    limits: tuple[float, float] | None = None
    live: bool = False

    def descriptor(self) -> ParameterDescriptor:
        # Dynamic typing lets `2` stand for `2.0`; `check` does the type checking instead.
        descriptor = ParameterDescriptor(
            description=self.description, read_only=not self.live, dynamic_typing=True
        )
        if self.limits and isinstance(self.default, int):
            descriptor.integer_range = [
                IntegerRange(from_value=self.limits[0], to_value=self.limits[1])
            ]
        elif self.limits:
            low, high = map(float, self.limits)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        return descriptor

    def check(self, value: Any) -> None:
        """Raise `InputError` unless ``value`` is of the default's kind and within the limits."""
        kind = type(self.default)
        if kind is list and isinstance(self.default[0], float):
            as_array(value, self.name)
        elif kind is float:
            as_number(value, self.name)
        elif type(value) is not kind:
            raise InputError(
                f"{self.name}: expected a value like {self.default!r}, got {show(value)}"
            )
        if self.limits and not self.limits[0] <= value <= self.limits[1]:
            raise InputError(
                f"{self.name}: expected {self.limits[0]:g} to {self.limits[1]:g}, got {value:g}"
            )


class Parameters:
    """The current values of a node's parameters, by name."""

    def __init__(self, node: Node, table: Sequence[Parameter]) -> None:
        self._node, self._table = node, {entry.name: entry for entry in table}
        for entry in table:
            try:
                entry.check(
                    node.declare_parameter(entry.name, entry.default, entry.descriptor()).value
                )
            except (ParameterException, InputError) as error:
                raise InputError(f"bad parameter: {error}") from None
        # rclpy has no public way to the values that were given but never declared.
        for name in getattr(node, "_parameter_overrides", ()):
            if not node.has_parameter(name) and not name.startswith("qos_overrides."):
                close = difflib.get_close_matches(name, [*self._table, "use_sim_time"], 1)
                hint = f"did you mean {close[0]}?" if close else "docs/ros.md lists them all"
                node.get_logger().warning(f"there is no parameter {name}, so it is ignored; {hint}")
        node.add_on_set_parameters_callback(self._check)

    def __getitem__(self, name: str) -> Any:
        return self._node.get_parameter(name).value

    def _check(self, changes: list[Any]) -> Result:
        try:
            for change in changes:
                if change.name in self._table:
                    self._table[change.name].check(change.value)
        except InputError as error:
            return Result(successful=False, reason=str(error))
        return Result(successful=True)
