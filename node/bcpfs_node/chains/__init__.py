"""The chains that a node hosts: each replica's disk and links, its grants and its history."""
