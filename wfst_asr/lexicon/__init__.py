"""Words, their readings and their probabilities."""
