"""Channel traces in the formats that people have.

`reader.read_trace` offers a file to each module of `formats`. What is assumed about a file is
said in a note, and what could be read in two ways is refused with the flags that would settle it.
"""
