"""Files in, objects out."""

from cctmpc_ros.scenario.loader import load_scenario, parse_scenario, shipped_scenarios
from cctmpc_ros.scenario.scenario import Scenario

__all__ = ["Scenario", "load_scenario", "parse_scenario", "shipped_scenarios"]
