"""G: word lists, command grammars and the character bigram."""
