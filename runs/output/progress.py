"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with (done, total). Off a terminal, only the finished bar is printed."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        console.show_cursor()  # Ctrl-C ends the process with no chance to restore it
        task = bar.add_task(label, total=None, visible=console.is_terminal)
        yield lambda done, total: bar.update(task, completed=done, total=total, visible=True)
