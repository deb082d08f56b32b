"""Ways to move a point towards feasibility without a local solver."""
