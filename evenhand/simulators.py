"""Seeded generators of time series and biased panels, for trying the service without data of your own."""

from evenhand.solvers.dynamics.simulators import BiasedPanel, biased_panel, hazan_series, linear_system

__all__ = ["BiasedPanel", "biased_panel", "hazan_series", "linear_system"]
