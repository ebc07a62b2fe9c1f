"""Emulated O-DUs, which use only the public API of a running network."""
