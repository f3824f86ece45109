"""Sensors, delay, the observer and margins."""

from cctmpc_ros.design.gains.tuning import Gains, tune_gains
from cctmpc_ros.model.sensors import Sensors
from cctmpc_ros.sensing.choice import choose_feedback
from cctmpc_ros.sensing.feedback import Feedback, LinearFeedback, VertexFeedback

__all__ = [
    "Feedback",
    "Gains",
    "LinearFeedback",
    "Sensors",
    "VertexFeedback",
    "choose_feedback",
    "tune_gains",
]
