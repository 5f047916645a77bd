"""HTML in which text stays text: whatever is not yet `Html` is escaped on its way in."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that was made here."""


def joined(parts: Iterable[object]) -> Html:
    """Return the parts one after another."""
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def tag(name: str, *children: object, **attributes: str) -> Html:
    """Return an element. The attribute ``class`` is written ``class_``."""
    pairs = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{pairs}>" + ("" if name == "img" else f"{joined(children)}</{name}>"))


def each(name: str, children: Iterable[object]) -> Html:
    """Return an element for each child."""
    return joined(tag(name, child) for child in children)


def table(
    header: Sequence[object], rows: Iterable[Sequence[object] | Html], kind: str = ""
) -> Html:
    """Return a table that scrolls sideways on a narrow screen. A row may be its cells' markup."""
    body = each("tr", (row if isinstance(row, Html) else each("td", row) for row in rows))
    return tag("div", tag("table", tag("tr", each("th", header)), body), class_=f"scroll {kind}")
