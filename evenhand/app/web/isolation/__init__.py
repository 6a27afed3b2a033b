"""Where a request runs: on the event loop if it is sure to be light, and otherwise in a child process."""
