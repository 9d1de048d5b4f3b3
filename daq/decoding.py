"""Bytes to text, for files and streams alike."""

#: What text is taken to be in where it is not Unicode. The second has a letter for every byte.
CODE_PAGES = ("windows-1252", "latin-1")


def to_text(raw: bytes, encoding: str = "utf-8") -> tuple[str, str | None]:
    """The text and its encoding: that of its byte-order mark, `encoding`, or a code page."""
    from bs4.dammit import UnicodeDammit  # It takes a tenth of a second to load.

    if not raw:  # It would log that as a failure.
        return "", encoding
    found = UnicodeDammit(raw, user_encodings=[encoding, *CODE_PAGES])
    return found.unicode_markup or "", found.original_encoding
