"""A monitor in the dashboard."""
