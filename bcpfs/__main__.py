"""`python -m bcpfs`."""

from bcpfs.cli import main

main()
