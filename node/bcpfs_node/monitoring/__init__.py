"""What a node tells those who run it: logs, metrics and readiness."""
