"""The closing summary of a run."""

from dataclasses import dataclass, field

from ecosweep.running.display import counted, duration
from ecosweep.running.work import Receipt
from ecosweep.store.problem import Problem


@dataclass
class Report:
    problem: Problem
    #: What the store held already, and what this run added.
    earlier: Receipt = field(default_factory=Receipt)
    new: Receipt = field(default_factory=Receipt)
    seconds: float = 0.0
    compile_seconds: float = 0.0
    device: str = ""
    workers: int = 0

    def summary(self) -> str:
        points = counted(self.earlier.points + self.new.points, "point")
        lines = [f"{self.problem.name}: {points}", *self.problem.summary(self.earlier.tally + self.new.tally)]
        if self.earlier.points and self.new.points:
            lines.append(f"Resumed: {self.earlier.points:,} of the points were done already")
        return "\n".join([*lines, self.speed()])

    def speed(self) -> str:
        if not self.new.points:
            return "Nothing was left to compute"
        effort, unit = self.problem.effort(self.new.tally, self.new.points), self.problem.unit
        # Threads can compile side by side, and then their times add up to more than has passed.
        compiling = self.compile_seconds if self.compile_seconds < self.seconds else 0.0
        apart = f", apart from {duration(compiling)} preparing kernels" if compiling >= 0.05 else ""
        return (
            f"Device: {self.device}, {counted(self.workers, 'worker')}\n"
            f"{effort:,} {unit} in {duration(self.seconds)}: "
            f"{effort / (self.seconds - compiling):,.0f} {unit} a second{apart}"
        )

    def warnings(self) -> list[str]:
        return self.problem.warnings(self.earlier.tally + self.new.tally)
