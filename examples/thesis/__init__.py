"""The experiments of Zhou's thesis, run through the client. docs/thesis.md shows their figures."""
