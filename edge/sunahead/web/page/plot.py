"""The parts of a chart. Positions are in percent, so a chart fills any box while its text keeps its size."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sunahead.base.units import prefix_for
from sunahead.web.page.markup import Markup, tag

MAX_GRID_STEPS = 5
ROUND_FACTORS = (1, 2, 5, 10)


@dataclass(frozen=True)
class ValueAxis:
    """From 0 up, in `count` round steps."""

    step: float
    count: int
    unit: str

    @classmethod
    def up_to(cls, highest: float, unit: str) -> "ValueAxis":
        """An axis that holds a value above 0."""
        least_step = highest / MAX_GRID_STEPS
        power_of_ten = 10 ** math.floor(math.log10(least_step))
        step = next(factor * power_of_ten for factor in ROUND_FACTORS if factor * power_of_ten >= least_step)
        return cls(step, math.ceil(highest / step), unit)

    @property
    def top(self) -> float:
        return self.step * self.count

    def y(self, value: float) -> float:
        return 100 * (1 - value / self.top)

    def grid(self) -> Iterator[Markup]:
        """A line and a number at each step, and the unit above them."""
        size, prefix = prefix_for(self.top)
        for number in range(self.count + 1):
            y = percent(self.y(number * self.step))
            yield tag("line.grid", x2="100%", y1=y, y2=y)
            yield tag("text.value", f"{number * self.step / size:g}", x=-8, y=y, dy=4)
        yield tag("text.value", prefix + self.unit, x=-8, y=-13)


def percent(position: float) -> str:
    return f"{position:.2f}%"


def label_below(x: float, text: str) -> Markup:
    return tag("text", text, x=percent(x), y="100%", dy=18)


def readout(left: float, right: float, lines: Iterable[str]) -> Markup:
    """A strip of the chart that shows these lines when it is pointed at."""
    title = tag("title", "\n".join(lines))
    return tag("rect.readout", title, x=percent(left), width=percent(right - left), height="100%")


def legend(names: dict[str, str]) -> Markup:
    """A key, from each class to its meaning."""
    return tag("ul.legend", *(tag(f"li.{class_name}", meaning) for class_name, meaning in names.items()))


def likely(low: str, high: str) -> str | None:
    """The band between two formatted values, with a shared unit once. None if they are the same."""
    low_number, _, low_unit = low.partition(" ")
    shown_low = low_number if high.endswith(f" {low_unit}") else low
    return None if low == high else f"likely {shown_low}\N{EN DASH}{high}"
