"""What every request passes through: admission, logging and metrics."""
