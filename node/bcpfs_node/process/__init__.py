"""A process's life: its event loop, its signals, its tie to its parent, and serving a node."""
