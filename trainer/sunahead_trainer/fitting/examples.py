"""Training examples: the agent's own inputs at past issue times, and the clear-sky index that followed."""

from dataclasses import dataclass

import numpy as np

from sunahead.arrays import Floats, Ints, Mask, ratio
from sunahead.features.situation import Situation, Timing
from sunahead.features.sky import Sky, SkyTracker
from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead.times import MINUTE
from sunahead_trainer.fitting.cleaning import learnable_power
from sunahead_trainer.progress import Progress
from sunahead_trainer.replay import Outcomes, issue_days

# Each anchor's lead in minutes, and the leads that it is trained on. Far anchors take a range, because which leads
# join daylight to daylight changes with the season.
ANCHORS = {
    **{lead: (lead, lead) for lead in (5, 10, 15, 30, 60, 120, 240)},
    480: (300, 660),
    960: (720, 1200),
    1440: (1260, 1620),
    2400: (1800, 3000),
}
DIMMEST_SHARE = 0.02
HIGHEST_TARGET = 2.0
FEWEST_EXAMPLES = 30


@dataclass(frozen=True)
class Examples:
    """In order of time. `weights` have a mean of 1."""

    inputs: Floats
    targets: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, rows: slice | Ints | Mask) -> "Examples":
        return Examples(self.inputs[rows], self.targets[rows], self.weights[rows])

    def sample(self, count: int, rng: np.random.Generator) -> "Examples":
        return self if len(self) <= count else self[np.sort(rng.choice(len(self), count, replace=False))]


def collect(
    site: Site, history: Series, sky: Sky, timing: Timing, rng: np.random.Generator, progress: Progress
) -> dict[int, Examples]:
    """Examples for each anchor that has enough of them."""
    step = timing.step_seconds
    anchors = np.array([lead for lead in ANCHORS if lead * MINUTE % step == 0])
    nearest, farthest = np.array([ANCHORS[lead] for lead in anchors]).T * MINUTE // step
    skies, outcomes = SkyTracker(site, sky, history), Outcomes(history, learnable_power(site, history))

    rows = []
    days = list(issue_days(site, int(history.end[0]), int(history.end[-1]), step))
    for issued in progress(days, "Reading the days"):
        situation = Situation(site, skies.at(int(issued[0])), timing, history, issued)
        fresh = np.flatnonzero(issued - situation.as_of < step)
        issue, anchor = np.repeat(fresh, len(anchors)), np.tile(np.arange(len(anchors)), len(fresh))
        end = issued[issue] + step * rng.integers(nearest[anchor], farthest[anchor], endpoint=True)
        cases = situation.cases(issue, end - step, end)
        index = ratio(outcomes(end - step, end), cases.clear_w)
        brightness = cases.clear_w / situation.sky.climates["power_w"].clear.mean()
        usable = ~np.isnan(index) & (brightness > DIMMEST_SHARE)
        rows.append(np.column_stack([anchor, np.minimum(index, HIGHEST_TARGET), brightness, cases.inputs])[usable])

    table = np.concatenate(rows)
    parts = {int(lead): table[table[:, 0] == number] for number, lead in enumerate(anchors)}
    # Error in watts would weight by brightness squared, but the index is noisier in bright slots too.
    return {
        lead: Examples(part[:, 3:], part[:, 1], part[:, 2] / part[:, 2].mean())
        for lead, part in parts.items()
        if len(part) >= FEWEST_EXAMPLES
    }
