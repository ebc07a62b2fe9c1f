"""Channel traces in the formats that people have. `radio.traces.reader` recognises each."""
