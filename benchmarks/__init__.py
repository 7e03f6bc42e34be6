"""Speed, operator calls and memory beside other solvers. See docs/benchmarks.md."""
