"""A reading as the store keeps it: with the clock that dated it, and whether it has been sent."""

from dataclasses import dataclass, replace

from sunahead.base.clock import ClockState
from sunahead.base.quantities import FORECAST_COLUMNS
from sunahead.base.series import Reading
from sunahead.base.site import Site
from sunahead.base.times import MINUTE
from sunahead.solar import sun

# A weather forecast is mostly of hourly means, so a reading that moves by no more than this keeps its own.
MAX_SHIFT_WITH_WEATHER_SECONDS = 15 * MINUTE


@dataclass
class StoredReading:
    """A reading in the store, called an entry for short.

    `unsynced_clock` is the clock state that timestamped it, or None once that time is trusted. `row_id` is None until
    it is committed.
    """

    reading: Reading
    unsynced_clock: ClockState | None = None
    sent: bool = False
    row_id: int | None = None

    def redate(self, site: Site, clock_state: ClockState) -> None:
        """Shift an unsynced reading by the clock's steps since then, rounded to whole intervals.

        A reading from another boot stays as it is, because clock offsets compare only within a boot.
        """
        if self.unsynced_clock is None or self.unsynced_clock.boot != clock_state.boot:
            return
        length = self.reading.end - self.reading.start
        shift = round((clock_state.offset - self.unsynced_clock.offset) / length) * length
        if shift:
            self.reading = _shifted(site, self.reading, shift)
        if clock_state.trusted:
            self.unsynced_clock = None
        else:
            self.unsynced_clock = ClockState(clock_state.boot, self.unsynced_clock.offset + shift, trusted=False)


def _shifted(site: Site, reading: Reading, seconds: int) -> Reading:
    """The reading at another time, without the values that were derived from the wrong one."""
    start = reading.start + seconds
    end = reading.end + seconds
    wrong = FORECAST_COLUMNS if abs(seconds) > MAX_SHIFT_WITH_WEATHER_SECONDS else ()
    values = {name: value for name, value in reading.values.items() if name not in wrong}
    still_night = reading.night_zero and bool(sun.is_down(site, start, end))
    if reading.night_zero and not still_night:
        values.pop("power_w", None)
    return replace(reading, start=start, end=end, values=values, night_zero=still_night)
