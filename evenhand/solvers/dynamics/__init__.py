"""Linear dynamical systems learned from panels under fair objectives, and forecasts from them.

Each stage uses only those before it:

- `problem`: panels, objectives, settings, and the linear system that is sought.
- `fitting`: the convex solves for one given form of model.
- `validation`: seasons, the choice among forms, and the backtest.
- `engines`: the three ways to learn a system, with their certificates.
- `ensemble`: forecasters of single trajectories, their weights and their intervals.
- `scopes`: the entry points, `population.forecast_population` and `individual.forecast_individuals`.
"""
