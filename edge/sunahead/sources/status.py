"""A device's part of the `status` payload."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class DeviceStatus:
    """One device's state and counters. `state` is starting, ok, asleep, silent or no_port.

    `values` has the latest value of each measure, until the device says that it has none.
    """

    state: str
    samples: int = 0
    empty_samples: int = 0
    limited_samples: int = 0
    last_sample_at: str | None = None
    out_of_range: dict[str, int] = field(default_factory=dict)
    faults: dict[str, int] = field(default_factory=dict)
    last_fault: str | None = None
    values: dict[str, float] = field(default_factory=dict)

    @property
    def is_fine(self) -> bool:
        return self.state in ("ok", "asleep", "starting")
