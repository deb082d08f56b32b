"""Find a feasible point, or a proof that there is none, and the constraints that clash."""
