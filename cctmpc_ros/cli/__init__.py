"""The ``cctmpc`` command: one file for each of its commands."""
