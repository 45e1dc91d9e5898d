"""Learn one day per loop iteration and save the state. If learning fails, the base model keeps forecasting."""

import logging
from pathlib import Path

from sunahead.base.alert import Alert
from sunahead.base.errors import SunaheadError
from sunahead.base.fault_log import FaultLog
from sunahead.base.times import MINUTE, floor
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.alerts import find_alerts
from sunahead.learning.files import LearnedFiles
from sunahead.learning.learner import Learner

_faults = FaultLog(logging.getLogger(__name__))  # shared, since each change of model makes a new task

ALERT_EVERY_SECONDS = 15 * MINUTE


class LearningTask:
    """A `Learner` as the agent runs it, with its state in the storage directory."""

    def __init__(self, forecaster: Forecaster, storage_directory: Path, adapts: bool) -> None:
        self.learner = Learner(forecaster, adapts)
        self._files = LearnedFiles(storage_directory, forecaster.model.id)
        self._forecaster = forecaster
        self._base_model = forecaster.model
        self._has_unsaved_days = False
        self._failure: Alert | None = None
        self._alerts: list[Alert] = []
        self._alerts_period: int | None = None
        try:
            self.learner.resume(self._files.load())
        except SunaheadError as error:
            _faults.record("read", f"{error}, so the stored readings are learned anew")

    def is_behind(self, now: int) -> bool:
        return not self._failure and self.learner.is_behind(now)

    def learn_next_day(self, now: int) -> bool:
        """Learn a day, if one is due. Returns whether the forecast has changed and no more days are due."""
        if not self.is_behind(now):
            return False
        try:
            self._has_unsaved_days |= self.learner.learn(now)
        except Exception as error:  # noqa: BLE001 - the base model can still forecast
            self._forecaster.model = self._base_model
            self._failure = Alert("learning_problem", f"learning has stopped ({error!r}); please report it")
            _faults.record("failed", self._failure.text, logging.ERROR)
            return True
        if self.is_behind(now) or not self._has_unsaved_days:
            return False
        self._has_unsaved_days = False
        try:
            self._files.save(self.learner.state)
        except SunaheadError as error:
            _faults.record("write", f"{error}; after a restart, the stored readings are learned again")
        return True

    def alerts(self, now: int) -> list[Alert]:
        period = floor(now, ALERT_EVERY_SECONDS)
        if period != self._alerts_period:
            self._alerts_period = period
            self._alerts = find_alerts(self._forecaster, now)
        return [*self._alerts, *self.learner.alerts(), *filter(None, [self._failure])]
