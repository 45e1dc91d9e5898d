"""Answer an operator's requests for the history and for the active model's file. See docs/mqtt.md.

One loop iteration answers one request at most, and an answer is small. So no number of them can hold up a reading.
"""

from pathlib import Path
from typing import Any

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.files import read_text
from sunahead.base.nesting import parse_json
from sunahead.base.quantities import COLUMNS
from sunahead.base.records import encode_json
from sunahead.base.site import Site
from sunahead.models import model_file
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.message import Message, OversizedPayload
from sunahead.mqtt.settings import SiteTopics
from sunahead.outputs import payloads
from sunahead.storage.errors import DamagedDatabaseError
from sunahead.storage.store import Store
from sunahead.storage.stored_reading import StoredReading

ANSWER_TOPICS = {"model/get": "model/file", "history/get": "history/rows"}
MAX_ANSWER_ROWS = 500
MAX_REQUEST_BYTES = 1024
MAX_MARKS = 4
# What comes before the values in a row. `place` is its row id. It is final once it is on disk and no step of the
# clock can move it.
ROW_HEAD = ("place", "start", "clock_trusted", "final")
BUSY_ANSWER = {"problem": "its stored rows are being salvaged or re-dated; try again in a few minutes", "busy": True}

Row = tuple[float | None, ...]


class RequestHandler:
    """Serves `history/get` and `model/get`, which `pull` and `retrain` use."""

    def __init__(self, site: Site, topics: SiteTopics, connection: BrokerConnection, store: Store) -> None:
        self._site = site
        self._topics = topics
        self._connection = connection
        self._store = store
        self._inboxes = {name: connection.inbox(topics.of(name), max_bytes=MAX_REQUEST_BYTES) for name in ANSWER_TOPICS}

    def answer(self, model_id: str, model_path: Path | None) -> None:
        for name, inbox in self._inboxes.items():
            message = inbox.take()
            request = self._parse(message) if message else None
            if request is None:
                continue
            answer = {**payloads.common_keys(self._site), "request": request.text("request")}
            try:
                content = _model_answer(model_id, model_path) if name == "model/get" else self._history_answer(request)
                payload = encode_json(answer | content)
            except DamagedDatabaseError:
                payload = encode_json(answer | BUSY_ANSWER)
            except (SunaheadError, ValueError) as error:
                payload = encode_json(answer | {"problem": str(error)})
            self._connection.publish(Message(self._topics.of(ANSWER_TOPICS[name]), payload, once=True))
            return

    def _parse(self, message: Message) -> CheckedMapping | None:
        if isinstance(message.payload, OversizedPayload):  # the connection has noted it
            return None
        try:
            request = CheckedMapping(parse_json(message.payload), "the request")
            request.text("request")
        except (InputError, ValueError):
            self._connection.note_ignored(message.topic, 'a message is not a request, such as {"request": "a"}')
            return None
        return request

    def _history_answer(self, request: CheckedMapping) -> dict[str, Any]:
        limit = min(request.integer("limit", 1, 2**31, default=MAX_ANSWER_ROWS), MAX_ANSWER_ROWS)
        marks = request.array("marks", None, 2, low=0).tolist() if request.values.get("marks") else []
        self._store.commit_waiting()
        if self._store.is_rewriting:
            return BUSY_ANSWER
        identity = self._store.identity()
        if request.values.get("store") != identity:
            marks = []
        after = self._first_valid_mark(marks[:MAX_MARKS], is_provisional=request.values.get("provisional") is True)
        found = self._store.rows_after(after, limit + 1)
        rows = [_row(entry, is_final) for entry, is_final in found[:limit]]
        hidden_ids, replaced = self._contests(after, [entry for entry, _ in found[:limit]])

        names = (*ROW_HEAD, *COLUMNS)
        used = [column for column in range(len(names)) if any(row[column] is not None for row in rows + replaced)]
        used = used or list(range(len(ROW_HEAD)))
        return {
            "store": identity,
            "after": after,
            "more": len(found) > limit,
            "columns": [names[column] for column in used],
            "rows": [[row[column] for column in used] for row in rows],
            "hidden": hidden_ids,
            "replaced": [[row[column] for column in used] for row in replaced],
        }

    def _first_valid_mark(self, marks: list[list[float]], is_provisional: bool) -> int:
        """The row id of the first mark, a row's id and start, that still matches a row. Otherwise 0.

        A first mark that was provisional does not match once its row is trusted and final: it may now hide others.
        """
        for number, (row_id, start) in enumerate(marks):
            for entry, is_final in self._store.rows_after(int(row_id) - 1, 1):
                has_settled = number == 0 and is_provisional and is_final and not entry.unsynced_clock
                if (entry.row_id, entry.reading.start) == (row_id, start) and not has_settled:
                    return int(row_id)
        return 0

    def _contests(self, after: int, entries: list[StoredReading]) -> tuple[list[int | None], list[Row]]:
        """The ids of those entries that another row hides, and the rows that the others hide."""
        contests = self._store.contests(after, entries[-1].row_id or 0) if entries else []
        by_interval = {(first.reading.start, first.reading.end): (first, rest) for first, *rest in contests}
        hidden_ids = []
        replaced = []
        for entry in entries:
            first, rest = by_interval.get((entry.reading.start, entry.reading.end), (entry, []))
            if first.row_id == entry.row_id:
                replaced += [_row(other, is_final=False) for other in rest]
            else:
                hidden_ids.append(entry.row_id)
        return hidden_ids, replaced


def _row(entry: StoredReading, is_final: bool) -> Row:
    start, _, *values = entry.reading.row()
    return (entry.row_id, start, int(entry.unsynced_clock is None), int(is_final), *values)


def _model_answer(model_id: str, path: Path | None) -> dict[str, Any]:
    return {"id": model_id, "text": read_text(path, model_file.MAX_BYTES, "a model file") if path else None}
