"""The progress bar, and durations in words."""

import sys
import threading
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
        log = _Log(title, done, total)
        log.start()
        try:
            yield log.advance
        finally:
            log.ended.set()
            log.join()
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


class _Log(threading.Thread):
    """Prints by the clock, so that a long compile or a slow chunk is not taken for a hang."""

    def __init__(self, title: str, done: int, total: int) -> None:
        super().__init__(daemon=True)
        self.title, self.before, self.done, self.total = title, done, done, total
        self.began, self.ended = time.monotonic(), threading.Event()

    def advance(self, points: int) -> None:
        self.done += points

    def run(self) -> None:
        while not self.ended.wait(LOG_INTERVAL):
            done, spent = self.done, time.monotonic() - self.began
            if done > self.before:
                news = f"{duration((self.total - done) * spent / (done - self.before))} left"
            else:
                news = f"compiling or at its first points, for {duration(spent)}"
            print(f"{self.title}: {done / self.total:.1%}, {news}", file=sys.stderr, flush=True)
