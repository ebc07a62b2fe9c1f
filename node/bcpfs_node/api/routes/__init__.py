"""The handlers. Each module here has a `routes` list, which the server finds by itself."""
