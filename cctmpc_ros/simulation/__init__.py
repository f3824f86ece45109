"""Plants, the closed loop, traces and campaigns."""

from cctmpc_ros.simulation.loop import simulate
from cctmpc_ros.simulation.plants import make_plant
from cctmpc_ros.simulation.trace import Trace

__all__ = ["Trace", "make_plant", "simulate"]
