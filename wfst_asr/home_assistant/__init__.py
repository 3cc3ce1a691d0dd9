"""Follow a running Home Assistant, and keep a graph of what can be said to it. `follower.py` puts it together."""
