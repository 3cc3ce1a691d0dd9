"""Golden Mandarin's dictation from isolated syllables, for one speaker."""
