"""The HTTP API. `schema` holds its types, which the client shares; `routes` holds its handlers."""
