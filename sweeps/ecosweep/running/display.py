"""The progress bar, and durations in words."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Seconds between two lines of progress in a log, where a bar cannot redraw itself.
LOG_INTERVAL = 30.0


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def is_watched() -> bool:
    """Whether the output goes to a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress(title: str, done: int, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number of points just finished."""
    if not shown:
        yield lambda points: None
    elif not is_watched():
        yield _Log(title, done, total).advance
    else:
        from rich import progress as bars
        from rich.console import Console

        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
        )
        clocks = (bars.TimeElapsedColumn(), "elapsed,", bars.TimeRemainingColumn(), "left")
        with bars.Progress(
            *columns,
            *clocks,
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=2,
            speed_estimate_period=600,
        ) as bar:
            task = bar.add_task(title, total=total, completed=done)
            yield lambda points: bar.advance(task, points)


class _Log:
    def __init__(self, title: str, done: int, total: int) -> None:
        self.title, self.before, self.done, self.total = title, done, done, total
        self.began = self.printed = time.monotonic()

    def advance(self, points: int) -> None:
        self.done += points
        now = time.monotonic()
        if now - self.printed >= LOG_INTERVAL and self.done < self.total:
            left = (self.total - self.done) * (now - self.began) / (self.done - self.before)
            print(
                f"{self.title}: {self.done / self.total:.1%}, {duration(left)} left",
                file=sys.stderr,
                flush=True,
            )
            self.printed = now
