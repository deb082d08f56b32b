"""The solver behind `pyomo.contrib.solver`, Pyomo's new interface."""
