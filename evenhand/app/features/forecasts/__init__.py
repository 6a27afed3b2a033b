"""Fair forecasts: one group-blind forecast of a panel, with its model, certificate and backtest."""
