"""Logging for faults that repeat."""

import logging
from collections import Counter


class Tally:
    """Counts faults by name, and logs each the first time and then at every tenfold count."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self.counts: Counter[str] = Counter()

    def note(self, name: str, message: str, level: int = logging.WARNING) -> None:
        self.counts[name] += 1
        if str(count := self.counts[name]).rstrip("0") == "1":
            self._log.log(level, "%s%s", message, f" ({count:,} times so far)" if count > 1 else "")
