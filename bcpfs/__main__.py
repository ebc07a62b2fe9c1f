"""`python -m bcpfs`."""

import sys
from pathlib import Path

# `-m` puts the working folder first on the path, where a user's node.py would hide our package.
if sys.path[0] == str(Path.cwd()) != str(Path(__file__).resolve().parents[1]):
    del sys.path[0]

from bcpfs.cli import main

main()
