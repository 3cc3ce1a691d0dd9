"""Read Rhasspy's sentences.ini, with its slots and intents folders, as JSGF rules."""
