"""Log when each alert in `status` starts and ends."""

import logging
from collections.abc import Iterable

from sunahead.base.alert import Alert
from sunahead.base.fault_log import FaultLog

log = logging.getLogger(__name__)


class AlertLog:
    """An alert that comes and goes is logged at most once a day each way."""

    def __init__(self) -> None:
        self._faults = FaultLog(log)
        self._names: set[str] = set()

    def update(self, alerts: Iterable[Alert], monotonic: float) -> None:
        texts = {alert.name: alert.text for alert in alerts}
        for name in texts.keys() - self._names:
            self._faults.record(name, f"alert {name}: {texts[name]}", monotonic=monotonic)
        for name in self._names - texts.keys():
            self._faults.record(f"{name} ended", f"alert {name} has ended", logging.INFO, monotonic)
        self._names = set(texts)
