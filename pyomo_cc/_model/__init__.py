"""The Pyomo end of the input: from components to a compiled problem."""
