"""The dashboard's shell, blocks, charts and reports. It is handed the features, and knows none."""
