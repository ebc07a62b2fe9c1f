"""Bringing a replica up to date after an absence or a lost disk, and helping others to."""
