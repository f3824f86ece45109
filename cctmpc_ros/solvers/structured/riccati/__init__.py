"""The solver for cross-sections that are points, whose steps are equalities."""
