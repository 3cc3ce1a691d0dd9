"""Tools for the authors of rules, grammars and recordings."""
