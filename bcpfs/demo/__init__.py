"""`bcpfs demo` and `bcpfs radio`: the emulated radio in the foreground, and what it shows.

The demo founds a cluster that fits its scenario, starts a process for each operator, and is itself
the radio's process. The nodes end with it, however it ends.
"""
