"""Linear dynamical systems learned from panels under fair objectives, and forecasts from them.

`population.forecast_population` and `individual.forecast_individuals` are the entry points.
"""
