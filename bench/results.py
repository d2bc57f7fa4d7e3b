"""The results of a run, as they are printed and kept."""

import dataclasses
import json
import math
from dataclasses import dataclass
from pathlib import Path
from statistics import median

TIMES = "\N{MULTIPLICATION SIGN}"


@dataclass(frozen=True)
class Result:
    part: str
    section: str
    label: str
    figure: str
    most_times: float | None
    most: float | None
    # The figure in each round.
    base_rounds: list[float]
    measured_rounds: list[float]

    @property
    def base(self) -> float:
        return median(self.base_rounds)

    @property
    def measured(self) -> float:
        return median(self.measured_rounds)

    @property
    def ratio(self) -> float:
        return _ratio(self.measured, self.base)

    @property
    def ratio_range(self) -> tuple[float, float]:
        ratios = list(map(_ratio, self.measured_rounds, self.base_rounds))
        return min(ratios), max(ratios)

    @property
    def is_met(self) -> bool:
        return self.ratio <= (self.most_times or math.inf) and self.measured <= (self.most or math.inf)

    @property
    def verdict(self) -> str:
        if not self.most_times and not self.most:
            return ""
        bound = f"{self.most_times:g}{TIMES}" if self.most_times else f"{self.most:g}"
        return f"at most {bound}: {'met' if self.is_met else 'missed'}"

    def cells(self) -> list[str]:
        spread = "{:.2f} to {:.2f}".format(*self.ratio_range)
        return [number(self.base), number(self.measured), f"{self.ratio:.2f}{TIMES}", spread, self.verdict]


@dataclass(frozen=True)
class Run:
    # The machine and the versions, in a sentence or two.
    setting: str
    scale: float
    results: list[Result]

    def save(self, file: Path) -> None:
        file.write_text(json.dumps(dataclasses.asdict(self), indent=1, ensure_ascii=False) + "\n", "utf-8")

    @staticmethod
    def load(file: Path) -> "Run":
        fields = json.loads(file.read_text("utf-8"))
        return Run(**fields | {"results": [Result(**result) for result in fields["results"]]})

    def section(self, name: str) -> list[Result]:
        return [result for result in self.results if result.section == name]

    def find(self, part: str, figure: str) -> list[Result]:
        return [result for result in self.results if (result.part, result.figure) == (part, figure)]


def number(value: float) -> str:
    """To three digits, or to the unit."""
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def _ratio(measured: float, base: float) -> float:
    # At a tiny scale, memory may not grow at all.
    return measured / base if base > 0 else math.inf
