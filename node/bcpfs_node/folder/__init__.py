"""One operator's folder: its settings, keys and tokens."""
