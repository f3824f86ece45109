"""Polytopes and templates."""

from cctmpc_ros.geometry.polytope import Polytope
from cctmpc_ros.geometry.template import Template

__all__ = ["Polytope", "Template"]
