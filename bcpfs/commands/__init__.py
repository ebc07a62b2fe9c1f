"""One module per command, each with a `register(app)` that adds it to the Typer application.
A new command also takes its place under a heading, in `bcpfs.console.help`.

Every one of these modules is imported for `bcpfs --help`, so each imports NumPy, aiohttp, Rich
and the rest of the product inside its command function, never at the top.
"""
