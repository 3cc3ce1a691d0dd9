"""Alignment, estimation and adaptation."""
