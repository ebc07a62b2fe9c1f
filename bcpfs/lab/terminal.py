"""Progress bars and figures for the lab's commands."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done. It draws on a terminal's standard error."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    # No refresh thread: workers are forked while the bar is up.
    with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(label, total=1)
        drawn = 0.0

        def update(fraction: float) -> None:
            nonlocal drawn
            if time.monotonic() - drawn > 0.1:
                drawn = time.monotonic()
                bar.update(task, completed=fraction, refresh=True)

        yield update


def number(value: float | None, digits: int = 2, ci95: float | None = None) -> str:
    if value is None:
        return "-"
    return f"{value:,.{digits}f}" + ("" if ci95 is None else f" ± {ci95:,.{digits}f}")


def change(gain: float | None, ci95: float | None = None) -> str:
    if gain is None:
        return "-"
    return f"{gain:+.1%}" + ("" if ci95 is None else f" ± {100 * ci95:.1f}")
