"""From the bytes of a file to columns of fields, and from fields to numbers and times."""
