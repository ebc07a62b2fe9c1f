"""What only blocks of protocol version 1 need. To learn the present rules, skip it."""
