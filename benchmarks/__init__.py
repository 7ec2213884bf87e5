"""symbolic_pc beside its peers. docs/benchmarks.md says how to run these, and by what method."""
