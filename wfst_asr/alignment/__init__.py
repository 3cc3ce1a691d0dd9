"""Forced alignment: the times of a known text's words, syllables and phones."""
