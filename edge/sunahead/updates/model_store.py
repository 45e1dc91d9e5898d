"""Pushed models on disk, and the ledger that says which is active.

They are kept beside the database and not in it, so that they outlive one that is damaged.
"""

import json
import os
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal

from sunahead.base.errors import SunaheadError
from sunahead.base.files import atomic_write, make_folder
from sunahead.base.records import from_json
from sunahead.base.state_file import NewerStateFileError, StateFile, StateFileError

FOLDER = "models"
VERSION = 1
# Replacing the first is the moment of a swap. The second is for when the first is damaged.
LEDGER_NAMES = ("ledger.json", "ledger-copy.json")
MODEL_FILES = "[0-9a-f]" * 8 + ".json"


@dataclass(frozen=True)
class PushedModel:
    """A model that was pushed. Its probation began at `since`, and it is `proven` once it has passed."""

    id: str
    since: int
    proven: bool = False


@dataclass(frozen=True)
class UpdateResult:
    """What came of an update. `update` is the digest of its message."""

    result: Literal["accepted", "rejected", "rolled_back"]
    reason: str
    detail: str
    update: str | None


@dataclass(frozen=True)
class DeploymentState:
    """What the ledger holds.

    `sequence` is the number of the last update that was taken, and `last_result` what came of it. `pushed` has the
    active model first, and then those to fall back on. `config_model_id` is what [model] path named at the last push.
    """

    sequence: int = 0
    pushed: tuple[PushedModel, ...] = ()
    config_model_id: str | None = None
    last_result: UpdateResult | None = None

    def is_superseded_by(self, config_model_id: str | None) -> bool:
        """Whether the config has named another model since the last push. The later of the two wins."""
        return config_model_id not in (None, self.config_model_id)


class ModelStore:
    """The `models` folder of the storage directory."""

    def __init__(self, storage_directory: Path) -> None:
        self.folder = storage_directory / FOLDER
        self._ledgers = [StateFile(self.folder / name, VERSION) for name in LEDGER_NAMES]

    def path_of(self, model_id: str) -> Path:
        return self.folder / f"{model_id}.json"

    def has_ledger(self) -> bool:
        """Whether the site has ever taken an update."""
        return any(os.access(ledger.path, os.F_OK) for ledger in self._ledgers)

    def read(self) -> DeploymentState:
        problem = None
        for ledger in self._ledgers:
            try:
                if state := ledger.read(_parse_ledger):
                    return state
            except NewerStateFileError as error:
                raise NewerStateFileError(f"{error}; upgrade this one, or remove the folder") from None
            except StateFileError as error:
                problem = f"{error}, so pushed models are forgotten; push one again"
        if problem:
            raise StateFileError(problem)
        return DeploymentState()

    def write(self, state: DeploymentState, model_text: str | None = None) -> None:
        """Save the state, with the active model's file if that is new. A failure changes nothing that counts."""
        make_folder(self.folder)
        if model_text is not None:
            with atomic_write(self.path_of(state.pushed[0].id)) as out:
                out.write(model_text)
        ledger, copy = self._ledgers
        ledger.write(_ledger_content(state))
        with suppress(SunaheadError, OSError):
            copy.write(_ledger_content(state))
            wanted = {self.path_of(pushed.id) for pushed in state.pushed}
            for path in {*self.folder.glob(MODEL_FILES), *self.folder.glob(".*.tmp")} - wanted:
                path.unlink()


def _ledger_content(state: DeploymentState) -> dict[str, Any]:
    ledger = {
        "sequence": state.sequence,
        "pushed": [asdict(pushed) for pushed in state.pushed],
        "local": state.config_model_id,
        "verdict": asdict(state.last_result) if state.last_result else None,
    }
    return {"checksum": _checksum(ledger), "ledger": ledger}


def _parse_ledger(content: dict[str, Any], _attachment: bytes) -> DeploymentState:
    ledger = content["ledger"]
    if content["checksum"] != _checksum(ledger):
        raise ValueError("wrong checksum")
    pushed = tuple(from_json(PushedModel, each) for each in ledger["pushed"])
    if type(ledger["sequence"]) is not int or not all(fnmatchcase(f"{each.id}.json", MODEL_FILES) for each in pushed):
        raise ValueError("not a sequence number, or not a model's id")
    return DeploymentState(
        sequence=ledger["sequence"],
        pushed=pushed,
        config_model_id=None if ledger["local"] is None else from_json(str, ledger["local"]),
        last_result=from_json(UpdateResult, ledger["verdict"]) if ledger["verdict"] else None,
    )


def _checksum(ledger: object) -> int:
    return zlib.crc32(json.dumps(ledger, sort_keys=True).encode())
