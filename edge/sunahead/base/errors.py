"""Failures that end a command with a message instead of a traceback, and parts for such messages."""

import difflib
import re
from collections.abc import Iterable

MAX_EXCERPT_LENGTH = 60


class SunaheadError(Exception):
    """The command could not do its job. The message says why, and what to do."""

    exit_status = 1


class InputError(SunaheadError):
    """A config, history, model file or argument is wrong."""

    exit_status = 2


def nearest_word(word: str, known: Iterable[str]) -> str | None:
    """The known word that was most likely meant: a near spelling, or else one that starts the same."""
    word = word.lower()[:100]  # comparing long texts is slow
    by_lowercase = {choice.lower(): choice for choice in known}
    matches = difflib.get_close_matches(word, by_lowercase, n=1)
    if word and not matches:
        matches = [choice for choice in by_lowercase if choice.startswith(word)]
    return by_lowercase[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the known ones of its family, the nearest, or else all of them."""
    choices = list(known)
    stem = re.sub("[_ ]", "-", word.lower())
    if family := [f'"{choice}"' for choice in choices if choice.startswith(f"{stem}-")]:
        return f"did you mean {' or '.join(family)}?"
    match = nearest_word(word, choices)
    return f'did you mean "{match}"?' if match else f"use one of: {', '.join(choices)}"


def excerpt(value: object) -> str:
    """A user's value as a message shows it: short, with control characters escaped and no URL's password."""
    text = f'"{repr(value)[1:-1]}"' if isinstance(value, str) else repr(value)
    text = re.sub(r":[^:/@]*@", ":***@", text[:1000])
    return text if len(text) <= MAX_EXCERPT_LENGTH else text[: MAX_EXCERPT_LENGTH - 3] + "..."


def printable(text: str) -> str:
    """Someone else's text, made safe for a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
