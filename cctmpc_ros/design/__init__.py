"""Offline design: templates, the optimal RCI set, the optimal orbit, the feasible region."""
