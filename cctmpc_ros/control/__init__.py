"""The controller: its settings, the planner, the control law and recovery."""
