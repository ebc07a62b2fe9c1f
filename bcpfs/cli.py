"""The `bcpfs` command: gathers `bcpfs.commands` and turns errors into one line and a status."""

import errno
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated, NoReturn

import typer

from bcpfs import commands
from bcpfs.console.help import Commands, Flags
from bcpfs.console.node_calls import taking_a_url
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.files import require_unix
from bcpfs_node.process import lifeline
from bcpfs_node.version import VERSION


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bcpfs {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Proportional fair scheduling across mobile operators, on a permissioned blockchain."""
    require_unix()


def build() -> typer.Typer:
    app = typer.Typer(
        cls=Commands, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
    )
    app.callback()(_root)
    for found in pkgutil.walk_packages(commands.__path__, f"{commands.__name__}."):
        if not found.ispkg:
            importlib.import_module(found.name).register(app)
    parts = [app, *filter(None, (group.typer_instance for group in app.registered_groups))]
    for command in (command for part in parts for command in part.registered_commands):
        command.cls = Flags
        command.callback = command.callback and taking_a_url(command.callback)
    for group in app.registered_groups:
        group.cls = Commands
    return app


def _fail(message: str, status: int) -> NoReturn:
    line = "".join(c if c.isprintable() else " " for c in message)
    print(f"bcpfs: {line}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    # Our arrays are small: BLAS worker threads would only cost start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every locale has α, δ and ψ.
    lifeline.hold()
    try:
        status = build()(sys.argv[1:] or ["--help"], prog_name="bcpfs", standalone_mode=False)
    except InputError as error:
        _fail(str(error), 2)
    except VerificationError as error:
        _fail(str(error), 1)
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except BrokenPipeError:
        os._exit(141)
    except OSError as error:
        if error.errno == errno.EMFILE:
            _fail("out of file descriptors: raise the limit on open files (ulimit -n)", 2)
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except Exception as error:
        # Typer's usage errors have no public base class that is the same in every release.
        if not hasattr(error, "format_message"):
            raise
        _fail(error.format_message(), 2)
    sys.exit(status if isinstance(status, int) else 0)
