"""The Pyomo end of the output: the solver class, its settings and its results."""
