"""The token-passing decoder."""
