"""A delimited file whose cells can be replaced, with every other byte left as it is."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from edf_spark.errors import InputError
from edf_spark.ingest.opening.layout import HEADER_SEARCH_ROWS, decode
from edf_spark.settings.inputs import InputSettings

_DELIMITERS = ",;\t|"


class Cell(NamedTuple):
    text: str
    start: int
    end: int


class CellFile:
    """`rows` are those below the `header`, each with its number in a spreadsheet."""

    def __init__(
        self, path: Path, settings: InputSettings, count_known: Callable[[Sequence[str]], int]
    ) -> None:
        """The header is the row of which `count_known` knows most titles."""
        self._path, self._edits = path, dict[Cell, str]()
        self._mark, self._text, self._encoding = _read(path, settings)
        tops = {
            mark: list(islice(self._split(mark, strict=False), HEADER_SEARCH_ROWS))
            for mark in settings.delimiter or _DELIMITERS
        }
        _, _, above, self._delimiter = max(
            (count_known([cell.text for cell in row]), len(row) if not place else 0, -place, mark)
            for mark, rows in tops.items()
            for place, row in enumerate(rows)
        )
        rows = list(enumerate(self._split(self._delimiter), 1))
        self.header, self.rows = [cell.text for cell in rows[-above][1]], rows[1 - above :]

    def replace(self, cell: Cell, text: str) -> None:
        is_quoted = self._text[cell.start : cell.end].lstrip(" ").startswith('"')
        self._edits[cell] = f'"{text}"' if is_quoted or self._delimiter in text else text

    def content(self) -> bytes:
        parts, done = [], 0
        for cell in sorted(self._edits, key=lambda cell: cell.start):
            parts += [self._text[done : cell.start], self._edits[cell]]
            done = cell.end
        return self._mark + "".join([*parts, self._text[done:]]).encode(self._encoding)

    def _split(self, delimiter: str, strict: bool = True) -> Iterator[list[Cell]]:
        mark = re.escape(delimiter)
        pattern = re.compile(rf'(?: *"([^"]*(?:""[^"]*)*)" *|([^{mark}\r\n]*))({mark}|\r\n|\n|\r|\Z)')
        row, position, number = list[Cell](), 0, 1
        while position < len(self._text) or row:
            found = pattern.match(self._text, position)
            assert found is not None  # any text is a cell without quotes
            quoted, bare, end = found.groups()
            if strict and quoted is None and bare.startswith('"'):
                raise InputError(f"{self._path}, row {number}: a quote is opened and not properly closed")
            row.append(
                Cell(
                    (bare if quoted is None else quoted.replace('""', '"')).strip(), position, found.start(3)
                )
            )
            position = found.end()
            if end != delimiter:
                yield row
                row, number = [], number + 1


def _read(path: Path, settings: InputSettings) -> tuple[bytes, str, str]:
    """Any byte-order mark, the text, and its encoding."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the catalog {path}: {error.strerror}") from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive: export the catalog as CSV")
    text, encoding = decode(content, True, "catalog", settings, str(path))
    if not text.strip():
        raise InputError(f"{path} is empty")
    if not content.endswith(body := text.encode(encoding)):
        raise InputError(f"{path} cannot be written again byte for byte as {encoding}: save it as UTF-8")
    return content[: len(content) - len(body)], text, encoding
