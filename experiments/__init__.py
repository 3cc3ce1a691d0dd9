"""The papers' experiments, on our corpus. `make experiments` runs them and writes docs/experiments.md."""
