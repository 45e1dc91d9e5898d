"""The whole page. Its style and script are inside it, and its policy allows those two and nothing else."""

import base64
import hashlib
from pathlib import Path
from urllib.parse import quote

from sunahead import __version__
from sunahead.web.page import health
from sunahead.web.page.alerts import alert_cards
from sunahead.web.page.days import day_rows
from sunahead.web.page.markup import Markup, tag
from sunahead.web.page.tiles import tiles
from sunahead.web.page.week import week_card
from sunahead.web.snapshot import Snapshot

STYLE, SCRIPT, ICON = (
    Markup(Path(__file__).with_name(name).read_text()) for name in ("page.css", "page.js", "icon.svg")
)
REFRESH_SECONDS = 60  # without the script, which refreshes in place


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


POLICY = (
    f"default-src 'none'; style-src {_hash(STYLE)}; script-src {_hash(SCRIPT)}; connect-src 'self'; img-src data:; "
    "base-uri 'none'; form-action 'none'"
)


def render(snapshot: Snapshot) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{snapshot.site.id} \N{MIDDLE DOT} Sunahead"),
        tag("link", rel="icon", href=f"data:image/svg+xml,{quote(ICON)}"),
        tag("style", STYLE),
        tag("noscript", tag("meta", http_equiv="refresh", content=REFRESH_SECONDS)),
    )
    unanswered = tag("p.unanswered", "The agent does not answer. This is the last that it said.", hidden="")
    body = tag("body", unanswered, _main(snapshot), tag("div.tooltip", hidden=""), tag("script", SCRIPT))
    return "<!DOCTYPE html>" + tag("html", head, body, lang="en")


def _main(snapshot: Snapshot) -> Markup:
    return tag(
        "main",
        _header(snapshot),
        *alert_cards(snapshot.status.alerts),
        tiles(snapshot),
        day_rows(snapshot),
        tag("div.row", week_card(snapshot), health.accuracy_card(snapshot)),
        tag("div.row", health.devices_card(snapshot), health.weather_card(snapshot), health.model_card(snapshot)),
        _footer(snapshot),
    )


def _header(snapshot: Snapshot) -> Markup:
    issued = f"{snapshot.local(snapshot.forecast.issued):%a %-d %b, %H:%M %Z}"
    if not snapshot.status.clock.trusted:
        issued += ". The clock is not synchronized; if it is wrong, turn on NTP."
    count = len(snapshot.status.alerts)
    state = tag("span.pill.bad", f"{count} alert{'s' * (count > 1)}") if count else tag("span.pill", "No alerts")
    return tag("header", ICON, tag("div", tag("h1", snapshot.site.id), tag("p.note", issued)), state)


def _footer(snapshot: Snapshot) -> Markup:
    """The links are relative, so that they work under any path of a reverse proxy."""
    links = [tag("a", topic, href=f"api/{topic}") for topic in snapshot.payloads]
    about = tag("span", f"Sunahead {__version__}. Times are in {snapshot.site.timezone}.")
    return tag("footer.note", about, tag("nav", "As JSON:", *links))
