"""The queue, workers and child processes that every kind of computed resource shares. No HTTP."""
