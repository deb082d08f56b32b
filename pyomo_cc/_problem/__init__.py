"""The compiled problem: arrays and their evaluation, with no Pyomo component."""
