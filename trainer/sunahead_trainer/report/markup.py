"""The parts of a self-contained HTML page. All text goes through `tag`, which escapes it."""

import base64
import io
from collections.abc import Mapping
from html import escape
from importlib.resources import files

from matplotlib.figure import Figure

from sunahead import __version__

CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Text that is already markup."""


def document(title: str, *content: Html) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=CONTENT_SECURITY_POLICY),
        tag("title", title),
        tag("style", Html(files(__package__).joinpath("page.css").read_text())),
    )
    body = tag("body", tag("main", tag("p", f"Sunahead {__version__}", class_="brand"), tag("h1", title), *content))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def section(title: str, note: str, figure: Figure | None, *content: Html) -> Html:
    pictures = [_picture(figure, title)] if figure else []
    return tag("section", tag("h2", title), tag("p", note, class_="note"), *pictures, *content)


def collapsed(summary: str, content: Html) -> Html:
    return tag("details", tag("summary", summary), content)


def definitions(terms: Mapping[str, str]) -> Html:
    return tag("dl", *(Html(tag("dt", term) + tag("dd", text)) for term, text in terms.items()))


def _picture(figure: Figure, description: str) -> Html:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return tag("div", tag("img", src=source, alt=description), class_="scroll")


def tag(element: str, /, *children: str, **attributes: str) -> Html:
    """Build an element, escaping all that is not `Html`. Empty attributes are left out, and `class_` is `class`."""
    opening = element + "".join(f' {name.rstrip("_")}="{escape(value)}"' for name, value in attributes.items() if value)
    if element in ("meta", "img"):
        return Html(f"<{opening}>")
    content = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    return Html(f"<{opening}>{content}</{element}>")
