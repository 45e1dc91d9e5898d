"""Build HTML and SVG so that text stays text: whatever `tag` did not make is escaped."""

_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;"})
_WITHOUT_END_TAG = ("link", "meta")


class Markup(str):
    """Text that is HTML already."""


def tag(selector: str, *children: str | None, **attributes: str | float) -> Markup:
    """An element. The selector is its name and any classes, as in `p.note`. In an attribute's name, _ stands for -."""
    name, *classes = selector.split(".")
    if classes:
        attributes["class"] = " ".join(classes)
    pairs = "".join(f' {key.replace("_", "-")}="{_escaped(str(value))}"' for key, value in attributes.items())
    end = "" if name in _WITHOUT_END_TAG else f"</{name}>"
    return Markup(f"<{name}{pairs}>{joined(*children)}{end}")


def joined(*parts: str | None) -> Markup:
    """The parts one after another, without those that are None."""
    return Markup("".join(part if isinstance(part, Markup) else _escaped(part) for part in parts if part))


def _escaped(text: str) -> str:
    return text.translate(_ESCAPES)
