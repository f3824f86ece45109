"""Configuration-constrained tube MPC for periodic operation.

Keep no API here: a colcon build installs rosidl's empty ``__init__.py`` in place of this one.
"""

from pkgutil import extend_path

# Lets a source checkout find the generated ``cctmpc_ros.msg`` in an installed copy.
__path__ = extend_path(__path__, __name__)
