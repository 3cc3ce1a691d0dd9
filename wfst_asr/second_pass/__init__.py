"""Rescoring with Whisper's decoder."""
