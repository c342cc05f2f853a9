"""Work out how a delimited text file is written, from its first bytes."""

import codecs
import csv
import io
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from edf_spark.errors import InputError
from edf_spark.ingest.matching import find_columns, missing_columns
from edf_spark.ingest.opening.files import MAX_LINE
from edf_spark.runtime.progress import log
from edf_spark.settings.inputs import InputSettings

MAX_FIELD_CHARACTERS = 65_536
MAX_BREAKS_IN_FIELD = 20
HEADER_SEARCH_ROWS = 30

_DELIMITERS = ",;\t|"
# What another script, or UTF-8 with a stray byte, looks like when it is read as Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{4}|[\xc2\xc3][\xa0-\xbf]|\ufffd")
_WITH_A_MARK = ("utf-8-sig", "utf-16", "utf-32")


@dataclass(frozen=True)
class Layout:
    """Files with equal layouts are read together. `skipped` holds the header and any title rows."""

    encoding: str
    delimiter: str
    header: tuple[str, ...]
    skipped: tuple[tuple[str, ...], ...]
    multiline: bool


def decode(head: bytes, whole: bool, name: str, settings: InputSettings, path: str) -> tuple[str, str]:
    """The text and its encoding. A byte-order mark beats the setting, because it cannot be wrong.

    No code page is guessed from the letters: a few names among numbers are too little to go by.
    """
    unicode = json.detect_encoding(head)  # it tells UTF-8, 16 and 32 apart in any text, not only in JSON
    encoding = unicode if unicode in _WITH_A_MARK else settings.encoding or unicode
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head, final=whole).lstrip("\ufeff")
    except UnicodeError as error:
        if settings.encoding or encoding != "utf-8":
            raise InputError(f"{path} is not {encoding} text ({error}): set {name}.encoding") from error
        encoding, text = "cp1252", head.decode("cp1252", "replace")  # as Excel saves CSV in the West
    if "\0" in text:
        raise InputError(
            f"{path} holds NUL bytes, so it is not CSV, JSON Lines, Parquet or xlsx. "
            f"If it is UTF-16, set {name}.encoding"
        )
    if encoding == "cp1252" and not settings.encoding:
        if garbled := _GARBLED.search(text):
            raise InputError(
                f"{path} is not UTF-8, and as Windows-1252 it has {garbled[0]!r}: set {name}.encoding"
            )
        log.warning(
            "%s is not UTF-8, and is read as Windows-1252; set %s.encoding if that is wrong", path, name
        )
    return text, codecs.lookup(encoding).name.removesuffix("-sig")


def detect_layout(
    text: str, encoding: str, whole: bool, name: str, settings: InputSettings, path: str
) -> Layout:
    if not whole:
        end = max(text.rfind("\n"), text.rfind("\r"))
        if len(text) - end > MAX_LINE:
            raise InputError(f"{path} has a line of more than {MAX_LINE:,} characters, which is the limit")
        text = text[:end]

    options = []
    for delimiter in settings.delimiter or _DELIMITERS:
        top = _rows(text, delimiter, path, HEADER_SEARCH_ROWS)
        position, score = find_header(top, name, settings)
        options.append((score, delimiter, top, position))
    _, delimiter, top, position = max(options, key=lambda option: option[0])
    header = [cell.strip() for cell in top[position]]

    breaks = max(
        (cell.count("\n") + cell.count("\r") for row in _rows(text, delimiter, path) for cell in row),
        default=0,
    )
    if whole and breaks:
        _refuse_open_quote(text, delimiter, path)
    multiline = settings.multiline or breaks > 0 or encoding.startswith(("utf-16", "utf-32"))
    skipped = tuple(tuple(cell.strip() for cell in row) for row in top[: position + 1] if any(row))
    return Layout(encoding, delimiter, tuple(header), skipped, multiline)


def find_header(
    rows: Sequence[Sequence[str]], name: str, settings: InputSettings
) -> tuple[int, tuple[int, ...]]:
    """The first of the rows that best matches the input's columns, and a score that ranks such matches."""

    def score(row: Sequence[str]) -> tuple[int, ...]:
        found = find_columns(name, titles := [cell.strip() for cell in row], settings)
        return not missing_columns(name, titles, found, settings), len(found), sum(map(bool, row))

    scores = [score(row) for row in rows]
    position = max(range(len(rows)), key=lambda index: scores[index])
    return position, scores[position]


def _rows(text: str, delimiter: str, path: str, limit: int | None = None) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(islice(reader, limit))
        if limit or all(len(cell) <= MAX_FIELD_CHARACTERS for row in rows for cell in row):
            return rows
    except csv.Error:
        pass
    raise InputError(
        f"{path} has a field of more than {MAX_FIELD_CHARACTERS:,} characters, which is the limit; "
        "a quote that is never closed does that"
    )


def _refuse_open_quote(text: str, delimiter: str, path: str) -> None:
    """A stray quote would swallow the rows after it into one field."""
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    while True:
        start = reader.line_num + 1
        try:
            next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            if reader.line_num > start or "end of data" in str(error):
                raise InputError(
                    f"{path}, line {start}: a quote is opened and not properly closed"
                ) from error
