"""Sensors, delay, the observer and margins."""

from cctmpc_ros.sensing.choice import choose_feedback
from cctmpc_ros.sensing.feedback import Feedback, LinearFeedback, VertexFeedback
from cctmpc_ros.sensing.sensors import Sensors
from cctmpc_ros.sensing.tuning import Gains, tune_gains

__all__ = [
    "Feedback",
    "Gains",
    "LinearFeedback",
    "Sensors",
    "VertexFeedback",
    "choose_feedback",
    "tune_gains",
]
