"""How a result is written: its script, its digits and its punctuation."""
