"""What came of a site's retraining rounds, and its file `round.json`."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from sunahead.base.records import from_json
from sunahead.base.state_file import StateFile, StateFileError

FILE_NAME = "round.json"
VERSION = 2
UNFINISHED = ("failed", "offline", "held")


@dataclass(frozen=True)
class RoundOutcome:
    """What came of a round. The field names are keys in round.json.

    `result` is pushed, queued, won, kept, skipped, too early, or one of `UNFINISHED`. The two models are given by id.
    """

    site: str
    result: str
    note: str
    deployed: str | None = None
    challenger: str | None = None
    deployed_rmse_pct: float | None = None
    challenger_rmse_pct: float | None = None


@dataclass(frozen=True)
class SentModel:
    """The id of a model that a round sent, and of the one that it beat. The field names are keys in round.json.

    It `is_followed` once it has passed its probation on a canary, and the other sites have had their turn.
    """

    id: str | None
    beaten_id: str | None
    is_followed: bool = False


@dataclass(frozen=True)
class RoundRecord:
    """The last finished challenge, as round.json keeps it. The field names are its keys.

    `terms` is a digest of the settings that it ran with, and `history_until` the start of the last row that it used.
    `sent` outlasts the challenges that send nothing.
    """

    terms: str
    history_until: int
    outcome: RoundOutcome
    sent: SentModel | None = None


def read_record(folder: Path) -> RoundRecord | None:
    """The record in a site's folder. One that is damaged counts as none, so the challenge is run again."""
    with suppress(StateFileError):
        return StateFile(folder / FILE_NAME, VERSION).read(_parse)
    return None


def write_record(folder: Path, record: RoundRecord) -> None:
    StateFile(folder / FILE_NAME, VERSION).write(asdict(record))


def _parse(content: dict[str, Any], _attachment: bytes) -> RoundRecord:
    record = from_json(RoundRecord, content)
    outcome = record.outcome
    if content["version"] == 1 and outcome.result in ("pushed", "queued"):
        return replace(record, sent=SentModel(outcome.challenger, outcome.deployed))
    return record
