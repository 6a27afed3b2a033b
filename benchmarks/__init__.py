"""Speed, memory and accuracy beside peers. `make bench` runs them; docs/benchmarks.md holds the figures."""
