"""The set S, the tube problem, plans and their certificate."""

from cctmpc_ros.problem.certificate import Certifier
from cctmpc_ros.problem.plan import Plan
from cctmpc_ros.problem.tube_problem import TubeProblem

__all__ = ["Certifier", "Plan", "TubeProblem"]
