"""Gaussian mixtures, the trees that tie them, and feature transforms."""
