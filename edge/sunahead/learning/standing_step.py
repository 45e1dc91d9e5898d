"""Remember a step in power over light for as long as it stands, which may be far longer than the climatology sees it.

`sound_ratio` is the logarithm of power over light while all was well. It follows the seasons until a step comes.
`step` is how far the present is from it, or 0. `array_votes` is above 0 if the array has changed, and not the sensor.
"""

import math

import numpy as np

from sunahead.base.alert import Alert
from sunahead.clearsky.steps import MIN_STEP, Steps
from sunahead.learning.state import LearnedPart

SHAPES = {"days": (1,), "sound_ratio": (1,), "step": (1,), "array_votes": (1,)}
# The sound ratio moves this far toward each day's.
DAILY_PULL = 0.2
# A step has been undone once it is smaller than this.
MAX_UNDONE_STEP = 0.15
# Each day votes on who took a step, as a dull spell can mislead. Earlier votes keep this share of their weight a day.
VOTE_MEMORY = 0.9
# It takes three days running to accept that the array gives more, and not that the sensor reads less.
SURE_VOTES = 2.5


def record_day(part: LearnedPart, steps: Steps) -> None:
    if math.isnan(steps.log_ratio):
        return
    array_steps = np.log(steps.array_factors)
    all_steps = array_steps - np.log(steps.sensor_factors)
    if not part["days"][0]:
        part["sound_ratio"][0] = steps.log_ratio - all_steps[-1]
    part["days"][0] += 1
    step = steps.log_ratio - float(part["sound_ratio"][0])
    old_step = float(part["step"][0])

    # A day that the climatology still has, from before this step, shows who took it.
    day_before = int(np.abs(all_steps - step).argmin())
    is_in_sight = abs(step) > MIN_STEP and abs(all_steps[day_before] - step) < MIN_STEP / 2
    if is_in_sight:
        earlier_votes = VOTE_MEMORY * part["array_votes"][0] if old_step else 0
        part["array_votes"][0] = earlier_votes + (1 if array_steps[day_before] else -1)
    is_array = bool(part["array_votes"][0] > 0)
    # The seasons move the ratio too, so a repair need not bring it all the way back.
    has_stepped_back = (all_steps * np.sign(old_step) < -max(MIN_STEP, abs(step))).any()
    is_undone = old_step != 0 and (step * np.sign(old_step) < MAX_UNDONE_STEP or has_stepped_back)
    # An array that gives more is no fault, and a sensor that reads more is reported only while the step is in sight.
    is_fall = (step < 0) == is_array
    may_be_sensor = part["array_votes"][0] < SURE_VOTES
    stands = (is_fall and (is_in_sight or old_step != 0)) or (is_in_sight and may_be_sensor)

    if stands and not is_undone:
        part["step"][0] = step
    else:
        part["sound_ratio"][0] += step * (1 if old_step or is_in_sight else DAILY_PULL)
        part["step"][0] = 0


def alerts(part: LearnedPart, sensor: str | None) -> list[Alert]:
    step = float(part["step"][0])
    is_array = part["array_votes"][0] > 0
    if not step or not sensor or (is_array and step > 0):
        return []
    if is_array:
        text = f"for the same light, the array gives {100 * math.exp(step):.0f} % of what it did"
        return [Alert("output_low", f"{text}; look for a lost string, snow or dirt")]
    text = f"{sensor} reads {100 * math.exp(-step):.0f} % of what it did, while the array is as it was"
    return [Alert("sensor_changed", f"{text}; unless the sensor is new, clean it and check its mounting")]
