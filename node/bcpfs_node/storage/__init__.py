"""One chain on disk. What has been synced survives any crash, and damage is never fatal."""
