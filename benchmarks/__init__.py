"""Measurements on real speech. `make bench` runs them."""
