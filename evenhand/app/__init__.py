"""The service: one folder a feature, over a shared job queue and store."""
