"""Other Pyomo solvers as local ones."""
