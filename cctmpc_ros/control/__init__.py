"""The controller: its settings, the planner, the control law and recovery."""

from cctmpc_ros._moved import keep_old_paths
from cctmpc_ros.control.controller import Controller
from cctmpc_ros.control.settings import Settings
from cctmpc_ros.control.specification import Specification
from cctmpc_ros.control.step import Status, Step

__all__ = ["Controller", "Settings", "Specification", "Status", "Step"]

keep_old_paths()
