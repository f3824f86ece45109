# Parameters that the launch files and `cctmpc demo` give the nodes, in any namespace.
# Copy this file and pass it as params_file. docs/ros.md lists every parameter.
/**/controller:
  ros__parameters:
    marker_frame: map
    marker_rate: 10.0
/**/simulator:
  ros__parameters:
    wait_for_command: true
