"""Requests for a region that a worker hosts.

The main process checks the token and the limits, and passes the request on. The worker answers it
with the same handlers. Between them is TLS, with a certificate and a token that are new for each
link, and were exchanged on it.
"""
