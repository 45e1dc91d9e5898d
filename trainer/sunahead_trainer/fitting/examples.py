"""Training examples: the agent's own inputs at past issue times, and what followed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunahead.base.numeric import Floats, Ints, Mask, ratio
from sunahead.base.series import Series
from sunahead.base.times import MINUTE, floor
from sunahead.features.context import MAX_READING_AGE_SECONDS, FeatureCache, IssueContext
from sunahead.forecast.hindcast import MAX_TARGET, MIN_BRIGHTNESS, Hindcast, solar_days
from sunahead.forecast.measured import MeasuredPower
from sunahead.models.anfis import RuleBase
from sunahead.models.predictor import Predictor
from sunahead_trainer.runtime.progress import Progress

# A night gives many issue times but little news, so only these horizons are added for it.
NIGHT_HORIZONS_MINUTES = np.array([60, 120, 240, 420])
NIGHT_EVERY_SECONDS = 30 * MINUTE
MIN_EXAMPLES = 30
# A shorter lead gets an anchor only if it is the step.
MIN_LEAD_MINUTES = 15


@dataclass(frozen=True)
class Examples:
    """Rows of inputs with their targets, in order of time. `weights` have a mean of about 1."""

    inputs: Floats
    targets: Floats
    weights: Floats

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(
            np.concatenate([part.inputs for part in parts]),
            np.concatenate([part.targets for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, rows: slice | Ints | Mask) -> "Examples":
        return Examples(self.inputs[rows], self.targets[rows], self.weights[rows])

    def sample(self, count: int, rng: np.random.Generator) -> "Examples":
        return self if len(self) <= count else self.random_split(count, rng)[0]

    def random_split(self, count: int, rng: np.random.Generator) -> tuple["Examples", "Examples"]:
        """Split into up to `count` examples at random, and the rest."""
        chosen = rng.permutation(len(self)) < count
        return self[chosen], self[~chosen]

    def error_of(self, predictor: Predictor | RuleBase) -> float:
        """The weighted mean squared error."""
        return float(self.weights @ (predictor.predict(self.inputs) - self.targets) ** 2) / len(self)


@dataclass(frozen=True)
class ExampleTable:
    """A history's examples for all anchors, in order of issue time. `ends` has the end of each one's slot."""

    leads_minutes: Ints
    ends: Ints
    examples: Examples

    def by_lead(self, until: float = math.inf) -> dict[int, Examples]:
        """Those whose slots had ended by then, for each anchor that has enough, by its lead in minutes."""
        by_lead = {}
        for lead in np.unique(self.leads_minutes).tolist():
            part = self.examples[(self.leads_minutes == lead) & (self.ends <= until)]
            if len(part) >= MIN_EXAMPLES:
                by_lead[lead] = replace(part, weights=part.weights / part.weights.mean())
        return by_lead


def collect_examples(
    cache: FeatureCache,
    history: Series,
    names: Sequence[str],
    leads: Mapping[int, tuple[int, int]],
    unit_w: float | None,
    rng: np.random.Generator,
    progress: Progress,
) -> ExampleTable:
    """Read the history a day at a time, as the agent would have.

    `leads` gives each anchor's range of leads, from which one is drawn for each issue time. The target is power in
    multiples of `unit_w`, or else the clear-sky index.
    """
    step = cache.timing.step_seconds
    anchor_leads = np.array([lead for lead in leads if _suits_step(lead, step)])
    min_steps, max_steps = np.array([leads[lead] for lead in anchor_leads]).T * MINUTE // step
    measured = MeasuredPower(cache.site, history)
    issued = np.arange(floor(history.end[0] + step - 1, step), history.end[-1] + 1, step, dtype=np.int64)

    blocks = []
    for day in progress(solar_days(cache.site, issued), "Reading the days"):
        context = IssueContext(cache, issued[day])
        fresh = np.flatnonzero(context.issued - context.as_of < step)
        issue = np.repeat(fresh, len(anchor_leads))
        anchor = np.tile(np.arange(len(anchor_leads)), len(fresh))
        end = context.as_of[issue] + step * rng.integers(min_steps[anchor], max_steps[anchor], endpoint=True)
        if "night" in names:
            issue, anchor, end = np.hstack([(issue, anchor, end), _night_rows(context, anchor_leads, rng)])
        hindcast = Hindcast(context, issue, end - step, step, names)
        rows = hindcast.rows
        target = np.minimum(ratio(measured.in_slots(end - step, end), unit_w or rows.clear_w), MAX_TARGET)
        is_usable = ~np.isnan(target) & (hindcast.brightness > MIN_BRIGHTNESS) & ~np.isnan(rows.inputs).all(axis=1)
        # Error in watts would weight the index by brightness squared, but it is noisier in bright slots too.
        weight = np.ones(len(end)) if unit_w else hindcast.brightness
        blocks.append(np.column_stack([anchor_leads[anchor], end, target, weight, rows.inputs])[is_usable])

    table = np.concatenate(blocks)
    leads_minutes, ends = table[:, :2].astype(np.int64).T
    return ExampleTable(leads_minutes, ends, Examples(inputs=table[:, 4:], targets=table[:, 2], weights=table[:, 3]))


def _suits_step(lead_minutes: int, step_seconds: int) -> bool:
    is_whole_steps = lead_minutes * MINUTE % step_seconds == 0
    return lead_minutes * MINUTE == step_seconds or (is_whole_steps and lead_minutes >= MIN_LEAD_MINUTES)


def _night_rows(context: IssueContext, anchor_leads: Ints, rng: np.random.Generator) -> tuple[Ints, Ints, Ints]:
    """The issue, the anchor and the slot's end of examples made at night.

    A lead that lies between two anchors goes to one of them, drawn by its weight.
    """
    issued = context.issued
    age = issued - context.as_of
    is_night = (age >= context.timing.step_seconds) & (age < MAX_READING_AGE_SECONDS)
    night_issues = np.flatnonzero(is_night & (issued % NIGHT_EVERY_SECONDS == 0))
    issue = np.repeat(night_issues, len(NIGHT_HORIZONS_MINUTES))
    end = issued[issue] + MINUTE * np.tile(NIGHT_HORIZONS_MINUTES, len(night_issues))
    lead_minutes = (end - context.as_of[issue]) / MINUTE
    position = np.interp(np.log(lead_minutes), np.log(anchor_leads), np.arange(len(anchor_leads)))
    anchor = (position + rng.random(len(issue))).astype(np.int64)
    return issue, anchor, end
