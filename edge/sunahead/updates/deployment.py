"""Choose the model that forecasts: take signed updates, put them on probation, and roll back.

The fallback order is: pushed models, newest first; the model that [model] path names; the starter.
"""

import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from sunahead.base.alert import Alert
from sunahead.base.errors import InputError, SunaheadError, excerpt
from sunahead.base.fault_log import FaultLog
from sunahead.base.series import SeriesReader
from sunahead.base.site import Site
from sunahead.base.state_file import NewerStateFileError
from sunahead.base.times import MINUTE
from sunahead.features.context import Timing
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.files import prune_shelved
from sunahead.models import model_file
from sunahead.models.model import Model
from sunahead.updates import trust
from sunahead.updates.model_store import DeploymentState, ModelStore, PushedModel, UpdateResult
from sunahead.updates.probation import Probation, ProbationResult, ProbationStatus
from sunahead.updates.status import ModelState, ModelStatus
from sunahead.updates.trust import Install, RefusalError, RollBack

log = logging.getLogger(__name__)

RETRY_SECONDS = MINUTE
MAX_DETAIL_LENGTH = 500
# Rollbacks that a person asked for, which need no alert.
INTENDED_REASONS = ("operator", "config_changed")
# Refusals that a reload or a repaired disk might lift.
TEMPORARY_REASONS = ("no_trusted_keys", "untrusted_key", "not_stored")


@dataclass(frozen=True)
class DeploymentSettings:
    """What a deployment needs from the config, with the models that it falls back on.

    `file_problems` says why each of the config's model files could not be loaded.
    """

    site: Site
    step_seconds: int
    average_seconds: int
    trusted_keys: tuple[str, ...]
    starter: Model
    config_model: Model | None
    config_model_path: Path | None
    file_problems: Mapping[Path, str] = field(default_factory=dict)

    @property
    def config_model_id(self) -> str | None:
        return self.config_model.id if self.config_model else None


class Deployment:
    """Holds the `model` that forecasts, and keeps the ledger in line with it."""

    def __init__(self, settings: DeploymentSettings, storage_directory: Path, readings: SeriesReader) -> None:
        self.model = settings.config_model or settings.starter
        self._readings = readings
        self._storage_directory = storage_directory
        self._model_store = ModelStore(storage_directory)
        self._faults = FaultLog(log)
        self._refusals = FaultLog(log)
        self._problems: dict[str, str] = {}
        self._refusal: UpdateResult | None = None
        self._refused_payload: bytes | None = None  # kept if the reason is temporary
        self._probation: Probation | None = None
        self._state = self._saved_state = DeploymentState()
        self._is_ledger_newer = False
        try:
            self._state = self._saved_state = self._model_store.read()
        except SunaheadError as error:
            self._is_ledger_newer = isinstance(error, NewerStateFileError)
            self._report("ledger", str(error))
        self.configure(settings)

    def configure(self, settings: DeploymentSettings) -> None:
        """Take new settings, and try again whatever failed under the old ones."""
        self._settings = settings
        self._fallback = settings.config_model or settings.starter
        self._problems.pop("config model", None)
        self._retry_at = -math.inf
        self._is_newly_configured = True
        if self._state.pushed and self._state.is_superseded_by(settings.config_model_id):
            why = f"[model] path now names {settings.config_model_id}"
            self._take_out("config_changed", why, count=len(self._state.pushed))
        self._activate()

    @property
    def model_path(self) -> Path | None:
        """The active model's file. The starter has none."""
        if self._state.pushed:
            return self._model_store.path_of(self.model.id)
        return None if self._fallback is self._settings.starter else self._settings.config_model_path

    def update(self, payload: bytes | None, now: int, monotonic: float) -> bool:
        """Do what is due, with the payload that has come on `model/set`, if any. Returns whether `model` changed."""
        before = self.model
        if payload is not None:
            self._receive(payload, now)
        elif monotonic >= self._retry_at:
            self._retry_at = monotonic + RETRY_SECONDS
            self._retry(now)
        if self.model is before and self._is_on_probation:
            self._advance_probation(now)
        return self.model is not before

    def fall_back(self, error: Exception, now: int) -> bool:
        """Leave a model that could not forecast. Returns False if it is the starter, or the starter fails too."""
        if not self.model_path or self._trial_error(self._settings.starter, now):
            return False
        if self._state.pushed:
            self._take_out("model_error", f"it failed ({error!r})")
        else:
            problem = f"{self.model_path}: failed ({error!r}), so the starter model forecasts; train a new one"
            self._report("config model", problem)
            self._fallback = self._settings.starter
        self._activate()
        return True

    def status(self) -> ModelStatus:
        probation = None
        if self._is_on_probation:
            probation = self._probation.status() if self._probation else ProbationStatus()
        return ModelStatus(
            id=self.model.id,
            method=self.model.family,
            trained_until=self.model.training.get("until"),
            origin=self._origin,
            previous=self._previous_id,
            sequence=self._state.sequence,
            probation=probation,
            refusals=dict(self._refusals.counts),
        )

    def model_state(self) -> ModelState | None:
        """None before the first update."""
        result = self._refusal or self._state.last_result
        if not result:
            return None
        return ModelState(
            active=self.model.id,
            **asdict(result),
            origin=self._origin,
            previous=self._previous_id,
            sequence=self._state.sequence,
            on_probation=self._is_on_probation,
        )

    def alerts(self) -> list[Alert]:
        alerts = []
        for result in (self._state.last_result, self._refusal):
            if result and result.result != "accepted" and result.reason not in INTENDED_REASONS:
                alerts.append(Alert(f"model_{result.result}", f"{result.reason}: {result.detail}"))
        problems = [*self._settings.file_problems.values(), *self._problems.values()]
        return alerts + [Alert("model_problem", problem) for problem in problems]

    @property
    def _is_on_probation(self) -> bool:
        return bool(self._state.pushed) and not self._state.pushed[0].proven

    @property
    def _origin(self) -> str:
        if self._state.pushed:
            return "pushed"
        return "config" if self.model_path else "built-in"

    @property
    def _previous_id(self) -> str | None:
        fallback_order = [*(pushed.id for pushed in self._state.pushed), self._fallback.id, None]
        return fallback_order[1]

    @property
    def _config_model_id(self) -> str | None:
        """A file that cannot be loaded is taken to be unchanged, so that its repair does not drop the pushed models."""
        if self._settings.config_model_path in self._settings.file_problems:
            return self._settings.config_model_id or self._state.config_model_id
        return self._settings.config_model_id

    def _receive(self, payload: bytes, now: int) -> None:
        self._refusal = self._refused_payload = None
        digest = trust.digest(payload)
        if not payload or (self._state.last_result and digest == self._state.last_result.update):
            return  # the topic was cleared, or the broker repeats it, as it does on each connection
        try:
            order = trust.verify(payload, self._settings.trusted_keys, self._settings.site, self._state.sequence)
            if isinstance(order, Install):
                self._install(order, digest, now)
            else:
                self._roll_back(order, digest)
        except RefusalError as refusal:
            self._refusal = UpdateResult("rejected", refusal.reason, refusal.detail[:MAX_DETAIL_LENGTH], digest)
            self._refusals.record(refusal.reason, f"refused an update ({refusal.reason}): {self._refusal.detail}")
            if refusal.reason in TEMPORARY_REASONS:
                self._refused_payload = payload

    def _retry(self, now: int) -> None:
        self._save_state()
        was_not_stored = self._refusal and self._refusal.reason == "not_stored"
        if self._refused_payload and (self._is_newly_configured or was_not_stored):
            self._receive(self._refused_payload, now)
        self._is_newly_configured = False

    def _install(self, order: Install, digest: str, now: int) -> None:
        model = order.model
        if error := self._trial_error(model, now):
            raise RefusalError("model_error", f"it failed to forecast here ({error!r})")
        is_active = model.id == self.model.id
        if is_active:
            result = UpdateResult("accepted", "already_active", f"{model.id} was already forecasting", digest)
            pushed = self._state.pushed
        else:
            result = UpdateResult("accepted", "on_probation", f"{model.id} took over from {self.model.id}", digest)
            # Keep the one before and the last that passed, or two bad models in a row would vouch for each other.
            earlier = [each for each in self._state.pushed if each.id != model.id]
            proven = [each for each in earlier if each.proven]
            pushed = (PushedModel(model.id, since=now), *dict.fromkeys(earlier[:1] + proven[:1]))
        state = DeploymentState(order.sequence, pushed, self._config_model_id, result)
        try:
            self._write(state, order.text if pushed else None)
        except SunaheadError as error:
            raise RefusalError("not_stored", f"{error}; it is tried again every minute") from None
        log.info("accepted a pushed model: %s", result.detail)
        self._state = state
        if not is_active:
            self.model = model
            self._end_probation()
        self._review_fallbacks()

    def _roll_back(self, order: RollBack, digest: str) -> None:
        if not self._state.pushed or order.model_id != self.model.id:
            raise RefusalError("not_active", f"{excerpt(order.model_id)} is not a pushed model that is forecasting")
        self._state = replace(self._state, sequence=order.sequence)
        self._take_out("operator", "the operator asked for it", digest=digest)
        self._activate()

    def _advance_probation(self, now: int) -> None:
        self._probation = self._probation or self._begin_probation(now)
        result = self._probation.advance(now)
        if result and result.reason == "passed_probation":
            self._mark_proven(result)
        elif result:
            self._take_out(result.reason, result.detail)
            self._activate()

    def _end_probation(self) -> None:
        if self._probation:
            self._probation.close()
        self._probation = None

    def _begin_probation(self, now: int) -> Probation:
        active, *earlier = self._state.pushed
        if active.since > now:  # the clock was ahead
            active = replace(active, since=now)
            self._state = replace(self._state, pushed=(active, *earlier))
        rivals = {}
        for pushed in earlier:
            with suppress(InputError):
                rivals[pushed] = self._load(pushed)
        models = [self.model, *rivals.values()]
        if not any(pushed.proven for pushed in rivals):
            models.append(self._fallback)
        settings = self._settings
        forecasters = [Forecaster(settings.site, model, self._readings) for model in models]
        step_seconds = Timing.of(settings.step_seconds, settings.average_seconds).step_seconds
        return Probation(forecasters, step_seconds, active.since)

    def _mark_proven(self, passed: ProbationResult) -> None:
        log.info("model %s passed its probation: %s", self.model.id, passed.detail)
        active, *earlier = self._state.pushed
        result = self._state.last_result
        if result and result.result == "accepted":
            result = replace(result, reason=passed.reason, detail=passed.detail)
        self._state = replace(self._state, pushed=(replace(active, proven=True), *earlier), last_result=result)
        self._end_probation()
        self._save_state()

    def _take_out(self, reason: str, why: str, count: int = 1, digest: str | None = None) -> None:
        """Drop the newest pushed models. It holds even if it cannot be saved: a full disk must not keep a bad one."""
        state = self._state
        detail = f"{state.pushed[0].id} was taken out: {why}"[:MAX_DETAIL_LENGTH]
        log.warning("model %s", detail)
        if not digest and state.last_result:
            digest = state.last_result.update
        result = UpdateResult("rolled_back", reason, detail, digest)
        self._state = replace(state, pushed=state.pushed[count:], last_result=result)
        self._refusal = None

    def _activate(self) -> None:
        """Bring `model` and the disk in line with the state."""
        self._end_probation()
        model = self._fallback
        while self._state.pushed:
            try:
                model = self._load(self._state.pushed[0])
                break
            except InputError as error:
                self._take_out_damaged(error)
        self.model = model
        self._save_state()
        self._review_fallbacks()

    def _review_fallbacks(self) -> None:
        """Report a pushed model that a rollback would find damaged, and keep learning only for those in the order."""
        self._problems.pop("earlier model", None)
        for pushed in self._state.pushed[1:]:
            try:
                self._load(pushed)
            except InputError as error:
                self._report("earlier model", f"a rollback would pass over {pushed.id}: {error}")
        if "ledger" not in self._problems:  # or it is not known which models are wanted
            model_ids = [self._settings.starter.id, self._config_model_id, *(each.id for each in self._state.pushed)]
            prune_shelved(self._storage_directory, list(filter(None, model_ids)))

    def _take_out_damaged(self, error: InputError) -> None:
        was_latest_update = self._state.last_result and self._state.last_result.result == "accepted"
        self._take_out("damaged_on_disk", str(error))
        if was_latest_update and self._state.last_result:  # let the broker's copy in once more
            result = replace(self._state.last_result, update=None)
            self._state = replace(self._state, sequence=self._state.sequence - 1, last_result=result)

    def _load(self, pushed: PushedModel) -> Model:
        if self.model.id == pushed.id:
            return self.model
        stored = model_file.load(self._model_store.path_of(pushed.id), self._settings.site)
        if not isinstance(stored, Model) or stored.id != pushed.id:
            raise InputError("its file was replaced")
        return stored

    def _trial_error(self, model: Model, now: int) -> Exception | None:
        """What a model raises when it forecasts from this site's readings, if anything."""
        settings = self._settings
        try:
            Forecaster(settings.site, model, self._readings).issue(now, settings.step_seconds, settings.average_seconds)
        except Exception as error:  # noqa: BLE001 - whatever a model does, the agent goes on
            return error
        return None

    def _save_state(self) -> None:
        if self._state != self._saved_state:
            try:
                self._write(self._state, None)
            except SunaheadError as error:
                self._report("ledger", f"{error}; a restart would forget the last change of model")

    def _write(self, state: DeploymentState, model_text: str | None) -> None:
        if self._is_ledger_newer:
            raise SunaheadError(self._problems["ledger"])
        self._model_store.write(state, model_text)
        self._saved_state = state
        self._problems.pop("ledger", None)

    def _report(self, name: str, problem: str) -> None:
        self._problems[name] = problem
        self._faults.record(name, problem, logging.ERROR)
