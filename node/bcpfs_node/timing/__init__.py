"""The clock that consensus runs on, and measurements of time that cost a slot nothing."""
