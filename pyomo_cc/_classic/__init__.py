"""Pyomo's classic solver interface."""
