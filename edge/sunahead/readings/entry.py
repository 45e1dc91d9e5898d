"""A reading as the store keeps it: with the clock that dated it, and whether it has been sent."""

from dataclasses import dataclass

from sunahead import sun
from sunahead.quantities import OUTSIDE_FORECAST
from sunahead.readings.series import Reading
from sunahead.site import Site


@dataclass(frozen=True)
class Setting:
    """How the clock is set. `offset` is the wall clock minus the time since `boot`, so only a step changes it."""

    boot: int
    offset: float
    trusted: bool


@dataclass
class Entry:
    """`doubt` is the setting that dated it, for as long as that is not trusted. `seq` is its place on disk."""

    reading: Reading
    doubt: Setting | None = None
    sent: bool = False
    seq: int | None = None

    def redate(self, site: Site, setting: Setting) -> None:
        """Follow the steps that the clock has made since, by whole intervals. Another boot's rows are past help."""
        if self.doubt is None or self.doubt.boot != setting.boot:
            return
        old, length = self.reading, self.reading.end - self.reading.start
        if shift := round((setting.offset - self.doubt.offset) / length) * length:
            start, end = old.start + shift, old.end + shift
            still_night = old.night_zero and bool(sun.is_down(site, start, end))
            misdated = (*OUTSIDE_FORECAST, *["power_w"] * (old.night_zero != still_night))
            values = {name: value for name, value in old.values.items() if name not in misdated}
            self.reading = Reading(start, end, values, still_night)
        self.doubt = None if setting.trusted else Setting(setting.boot, self.doubt.offset + shift, trusted=False)
