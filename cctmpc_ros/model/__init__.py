"""The uncertain system, references and costs."""

from cctmpc_ros.model._camera import Camera
from cctmpc_ros.model.ball_plate import BallPlate
from cctmpc_ros.model.costs import ConvexCost, Cost, LogCosh, SmoothCost, TubeWeight
from cctmpc_ros.model.discretize import zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance
from cctmpc_ros.model.plate import Plate
from cctmpc_ros.model.reference import shape_samples
from cctmpc_ros.model.schedule import Schedule, Signals
from cctmpc_ros.model.system import UncertainSystem

__all__ = [
    "BallPlate",
    "Camera",
    "ConvexCost",
    "Cost",
    "Disturbance",
    "LogCosh",
    "Plate",
    "Schedule",
    "Signals",
    "SmoothCost",
    "TubeWeight",
    "UncertainSystem",
    "shape_samples",
    "zero_order_hold",
]
