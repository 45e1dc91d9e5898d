"""Keep what each model has learned, so that one that comes back goes on where it stopped.

`learned.bin` belongs to the model that saved last. Before another model saves, it is renamed `learned-ID.bin`.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from sunahead.base.errors import SunaheadError
from sunahead.base.state_file import StateFileError
from sunahead.learning.state import LearnedState, load_state, save_state

FILE_NAME = "learned.bin"
SHELVED_NAME = "learned-{}.bin"
# In every version of the file, an owner begins with its model's id.
MODEL_ID = re.compile("[0-9a-z]{1,16}")


class LearnedFiles:
    """One model's learned state in the storage directory. Load it before saving."""

    def __init__(self, directory: Path, model_id: str) -> None:
        self._path = directory / FILE_NAME
        self._model_id = model_id
        self._other_model_id: str | None = None  # set while `learned.bin` is another model's

    def load(self) -> LearnedState:
        """Empty if this model has saved nothing. Raises StateFileError if a file that may be its own cannot be used."""
        own_path = self._shelved_path(self._model_id)
        try:
            state = load_state(self._path)
        except StateFileError:
            if state := load_state(own_path):
                return state
            raise
        saved_by = _model_id_of(state)
        if saved_by == self._model_id:
            return state
        self._other_model_id = saved_by
        state.clear()  # or two states would be in memory at once
        return load_state(own_path)

    def save(self, state: LearnedState) -> None:
        if self._other_model_id:
            shelved_path = self._shelved_path(self._other_model_id)
            try:
                with suppress(FileNotFoundError):
                    self._path.replace(shelved_path)
            except OSError as error:
                raise SunaheadError(f"{shelved_path}: cannot be written ({error.strerror})") from None
            self._other_model_id = None
        save_state(self._path, state)

    def _shelved_path(self, model_id: str) -> Path:
        return self._path.with_name(SHELVED_NAME.format(model_id))


def prune_shelved(directory: Path, model_ids: Collection[str]) -> None:
    """Delete what other models than these have learned. The latest is spared, in case its change is undone by hand."""
    wanted = {directory / SHELVED_NAME.format(model_id) for model_id in model_ids}
    with suppress(OSError):
        others = set(directory.glob(SHELVED_NAME.format("*"))) - wanted
        for path in sorted(others, key=lambda path: path.stat().st_mtime_ns)[:-1]:
            path.unlink()


def _model_id_of(state: LearnedState) -> str | None:
    first_owner = next((part.owner for part in state.values()), "")
    match = MODEL_ID.match(first_owner)
    return match[0] if match else None
