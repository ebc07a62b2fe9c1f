"""Channels and traffic, without I/O. A seed gives the same draws to live runs and simulations."""
