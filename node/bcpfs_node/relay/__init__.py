"""Carrying certified summaries, directives and evidence between chains. No carrier is trusted."""
