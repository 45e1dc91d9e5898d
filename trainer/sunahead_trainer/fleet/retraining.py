"""One site's retraining round: pull, train a challenger, and push it if it wins. Its folder records how far it got."""

import hashlib
import json
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sunahead import __version__
from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.files import atomic_write, make_folder, read_text
from sunahead.base.times import DAY, from_iso
from sunahead.config.file import Config
from sunahead.models import model_file
from sunahead.models.starter import STARTER
from sunahead.mqtt.settings import BrokerSettings
from sunahead.outputs.status import Status
from sunahead_trainer.fleet.challenge import ChallengeJob
from sunahead_trainer.fleet.cursor import PullCursor
from sunahead_trainer.fleet.keys import FleetKey
from sunahead_trainer.fleet.pulling import Pull
from sunahead_trainer.fleet.pushing import push
from sunahead_trainer.fleet.remote import OfflineError, RemoteSite, safe_text
from sunahead_trainer.fleet.round_record import RoundOutcome, RoundRecord, SentModel, read_record, write_record
from sunahead_trainer.fleet.workers import Workers
from sunahead_trainer.history.append import HistoryFile

# The files in a site's folder.
HISTORY = "history.csv.gz"
DEPLOYED = "deployed.json"
CHALLENGER = "challenger.json"


@dataclass(frozen=True)
class RetrainPlan:
    """The settings that all sites' rounds share. Without a key, nothing is pushed."""

    folder: Path
    key: FleetKey | None
    method: Mapping[str, Any]
    test_days: int
    every_days: int
    pulls: bool
    timeout_seconds: float
    history: Path | None = None

    def folder_of(self, config: Config) -> Path:
        return self.folder / config.site.id


class RetrainRound:
    """Retrains one site, and skips whatever an earlier round has already done.

    A site that `soaks` is a canary whose probation the other sites wait for.
    """

    def __init__(self, config: Config, plan: RetrainPlan, soaks: bool = False) -> None:
        self._config = config
        self._plan = plan
        self._soaks = soaks
        self._site_id = config.site.id
        self._folder = plan.folder_of(config)
        self._history = plan.history or self._folder / HISTORY
        self._now = int(time.time())  # a row after this was dated by a wrong clock

    def run(self, workers: Workers) -> RoundOutcome:
        try:
            return self._run(workers)
        except OfflineError as error:
            return RoundOutcome(self._site_id, "offline", str(error))
        except (SunaheadError, OSError) as error:
            return RoundOutcome(self._site_id, "failed", str(error))
        except Exception as error:  # noqa: BLE001 - one site must not stop the rest
            return RoundOutcome(self._site_id, "failed", repr(error))

    def _run(self, workers: Workers) -> RoundOutcome:
        make_folder(self._folder)
        deployed_id, deployed_text = self._fetch() if self._plan.pulls else self._last_fetched()
        history_until = self._history_until()
        if not history_until:
            return RoundOutcome(self._site_id, "too early", "no readings yet")
        record = read_record(self._folder)
        if record and self._waits_for_others(record, deployed_id):
            note = f"it keeps {deployed_id} until the other sites have had their turn, which follows its probation"
            return RoundOutcome(self._site_id, "skipped", note, deployed_id)
        if record is None or not self._is_up_to_date(record, deployed_id, history_until):
            outcome = self._challenge(workers, deployed_id, deployed_text)
            if outcome.result not in ("won", "kept"):
                return outcome
            record = RoundRecord(self._settings_digest(), history_until, outcome, record.sent if record else None)
            write_record(self._folder, record)
        elif record.outcome.result != "won" or deployed_id != record.outcome.deployed or not self._plan.key:
            note = f"{record.outcome.result} in an earlier run; under {self._plan.every_days} d of readings are new"
            return replace(record.outcome, result="skipped", note=note)
        if record.outcome.result == "won" and self._plan.key:
            return self._push(self._plan.key, record)
        return record.outcome

    def _history_until(self) -> int:
        """The start of the last row that is not from the future, or 0 if there is none."""
        if not self._history.exists():
            return 0
        tail = PullCursor.read(self._history, self._site_id).tail
        if tail and tail.newest <= self._now:
            return tail.newest
        starts = HistoryFile(self._history, self._config.site.timezone).times
        return max((start for start in starts if start <= self._now), default=0)

    def _waits_for_others(self, record: RoundRecord, deployed_id: str) -> bool:
        """Whether a soaking canary keeps its model. A new one would begin a new probation, and the rest never go."""
        is_unfollowed = record.sent is not None and record.sent.id == deployed_id and not record.sent.is_followed
        return self._soaks and is_unfollowed and record.terms == self._settings_digest()

    def _settings_digest(self) -> str:
        """A digest of all that decides a challenge, apart from the history and the deployed model."""
        site = self._config.site
        values = [__version__, sorted(self._plan.method.items()), self._plan.test_days]
        values += [site.id, site.latitude, site.longitude, site.timezone.key, site.capacity_w]
        values += [self._config.step_seconds, self._config.learn]
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]

    def _is_up_to_date(self, record: RoundRecord, deployed_id: str, history_until: int) -> bool:
        """Whether a recorded challenge need not be run again. One that was rolled back is not, or it would recur."""
        has_same_settings = record.terms == self._settings_digest()
        is_recent = 0 <= history_until - record.history_until < self._plan.every_days * DAY
        is_model_known = deployed_id in (record.outcome.deployed, record.outcome.challenger)
        return has_same_settings and is_recent and is_model_known and (self._folder / CHALLENGER).exists()

    def _fetch(self) -> tuple[str, str | None]:
        """Pull the history, and return the deployed model's id and text. The starter model has no text."""
        with self._connect() as remote:
            Pull(self._config.site, self._history).run(remote)
            self._now = _time_at(remote)
            with suppress(InputError):
                last_id, last_text = self._last_fetched()
                if last_id == remote.model_status().id:
                    return last_id, last_text
            answer = remote.request("model/get")
        if answer.values.get("text") is None:
            (self._folder / DEPLOYED).unlink(missing_ok=True)
            return safe_text(answer.text("id")), None
        text = answer.text("text")
        if self._model_id(text, "the deployed model") != answer.text("id"):
            raise SunaheadError("the model file on site is not the one that is running; reload the agent")
        self._write_model(DEPLOYED, text)
        return answer.text("id"), text

    def _last_fetched(self) -> tuple[str, str | None]:
        if not (self._folder / DEPLOYED).exists():
            return STARTER, None
        return self._read_model(DEPLOYED)

    def _challenge(self, workers: Workers, deployed_id: str, deployed_text: str | None) -> RoundOutcome:
        plan = self._plan
        # A worker may be another machine, so it is told nothing of the broker, the devices or the keys.
        config = replace(self._config, broker=BrokerSettings(), devices=(), trusted_keys=())
        history = self._history.read_bytes()
        job = ChallengeJob(
            config, self._history, history, deployed_text, plan.method, plan.test_days, __version__, self._now
        )
        result = workers.run(job)
        if result.text is None:
            return RoundOutcome(self._site_id, result.verdict, result.note, deployed_id)
        challenger_id = self._model_id(result.text, "the challenger")
        self._write_model(CHALLENGER, result.text)
        return RoundOutcome(
            site=self._site_id,
            result="won" if result.verdict == "won" else "kept",
            note=result.note,
            deployed=deployed_id,
            challenger=challenger_id,
            deployed_rmse_pct=result.deployed_rmse_pct,
            challenger_rmse_pct=result.challenger_rmse_pct,
        )

    def _push(self, key: FleetKey, record: RoundRecord) -> RoundOutcome:
        won = record.outcome
        challenger_id, text = self._read_model(CHALLENGER)
        if challenger_id != won.challenger:
            raise SunaheadError(f"{self._folder / CHALLENGER}: is not the model that won; run again with --every 0")
        with self._connect() as remote:
            active_id = remote.model_status().id
            if active_id not in (won.deployed, None):
                problem = f"it now runs {safe_text(active_id)}, not {won.deployed}, which was beaten"
                raise SunaheadError(f"{problem}; run again")
            # This comes first, since the site may get the model even if the push fails or is cut short.
            record = replace(record, sent=SentModel(won.challenger, won.deployed))
            write_record(self._folder, record)
            is_taken = push(remote, key, text) is not None
        if is_taken:
            self._write_model(DEPLOYED, text)
            outcome = replace(won, result="pushed")
        else:
            outcome = replace(won, result="queued", note=f"{won.note}; it is taken up when the site reconnects")
        write_record(self._folder, replace(record, outcome=outcome))
        return outcome

    def _connect(self) -> closing[RemoteSite]:
        return closing(RemoteSite(self._config, self._plan.timeout_seconds))

    def _model_id(self, text: str, name: str) -> str:
        return model_file.parse(text, self._config.site, name).id

    def _read_model(self, name: str) -> tuple[str, str]:
        """The id and text of a model in the site's folder."""
        path = self._folder / name
        text = read_text(path, model_file.MAX_BYTES, "a model file")
        return self._model_id(text, str(path)), text

    def _write_model(self, name: str, text: str) -> None:
        with atomic_write(self._folder / name) as out:
            out.write(text)


def _time_at(remote: RemoteSite) -> int:
    """The latest that it can be at a site: by this machine's clock, and by the site's own if that is synchronized."""
    now = int(time.time())
    status = Status.parse(remote.payload("status"))
    if status.time and status.clock.trusted:
        with suppress(ValueError, OverflowError):
            return min(now, from_iso(status.time) + DAY)  # a status may come only daily
    return now
