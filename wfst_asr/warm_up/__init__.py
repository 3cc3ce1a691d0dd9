"""Compile kernels ahead of need."""
