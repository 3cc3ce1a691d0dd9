"""Syllables, tones, romanisations and the phone set."""
