"""The radio package."""
