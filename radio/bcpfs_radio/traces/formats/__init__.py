"""One module for each kind of file. `traces.reader` lists their readers in the order of trial.

A reader returns None unless the file bears the format's own marks. Most return a `Layout`, which
says what the columns of a table hold, and leave the rest to `traces.tabular`.
"""
