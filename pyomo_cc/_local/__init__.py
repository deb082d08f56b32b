"""Local solvers, behind one protocol."""
