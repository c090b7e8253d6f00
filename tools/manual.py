"""A MkDocs hook, so that the manual's pages read the same in the site and in the repository."""

import re
from typing import Any


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In a table, GitHub needs a formula's bars escaped, whereas MkDocs would print the backslashes."""

    def unescaped(row: re.Match[str]) -> str:
        return re.sub(r"`[^`]*`", lambda code: code.group().replace(r"\|", "|"), row.group())

    return re.sub(r"^\|.*", unescaped, markdown, flags=re.MULTILINE)
