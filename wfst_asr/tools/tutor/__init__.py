"""The tone tutor: what a sentence should sound like, what a take of it did, and the grades."""
