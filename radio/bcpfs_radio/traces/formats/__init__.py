"""One module for each format. A new one is found by being here.

It defines `read(source)`, which returns None unless the file bears the format's own marks. Most
return a `Layout`, which says what the columns of a table hold, and leave the rest to
`traces.tabular`. Formats are tried in the order of their `PRIORITY`, by default `Priority.TOOL`.
"""
