"""What a run is made of, as a record and as a file."""
