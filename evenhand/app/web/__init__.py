"""The caller, the guard, problem documents, and the routes that all kinds share."""
