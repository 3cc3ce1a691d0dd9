"""The rule language, compiled to transducers."""
