"""Offline design: templates, the optimal RCI set, the optimal orbit, the feasible region."""

from cctmpc_ros.design.excitation import multisine
from cctmpc_ros.design.synthesis import DesignOptions, design_template

__all__ = ["DesignOptions", "design_template", "multisine"]
