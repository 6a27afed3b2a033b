"""Speed, memory and accuracy beside peers. `make bench` runs them; docs/benchmarks holds the figures."""
