"""Our solvers' names in Pyomo's factories, and in the tools that ask for `ipopt`."""
