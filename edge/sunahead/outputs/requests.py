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
from sunahead.storage.store import Store

ANSWER_TOPICS = {"model/get": "model/file", "history/get": "history/rows"}
MAX_ANSWER_ROWS = 500
MAX_REQUEST_BYTES = 1024
MAX_MARKS = 4
# What comes before the values in a row. `place` is its row id. It is final once it is on disk and no step of the
# clock can move it.
ROW_HEAD = ("place", "start", "clock_trusted", "final")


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
        identity = self._store.identity()
        after = self._first_valid_mark(marks[:MAX_MARKS]) if request.values.get("store") == identity else 0
        rows = self._store.rows_after(after, limit + 1)

        names = (*ROW_HEAD, *COLUMNS)
        used = [column for column in range(len(names)) if any(row[column] is not None for row in rows)]
        used = used or list(range(len(ROW_HEAD)))
        return {
            "store": identity,
            "after": after,
            "more": len(rows) > limit,
            "columns": [names[column] for column in used],
            "rows": [[row[column] for column in used] for row in rows[:limit]],
        }

    def _first_valid_mark(self, marks: list[list[float]]) -> int:
        """The row id of the first mark, a row's id and start, that still matches a row. Otherwise 0."""
        for row_id, start in marks:
            if [row[:2] for row in self._store.rows_after(int(row_id) - 1, 1)] == [(row_id, start)]:
                return int(row_id)
        return 0


def _model_answer(model_id: str, path: Path | None) -> dict[str, Any]:
    return {"id": model_id, "text": read_text(path, model_file.MAX_BYTES, "a model file") if path else None}
