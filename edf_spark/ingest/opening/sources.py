"""Open what the user gave as an input: files, a Delta path, a catalog table or a DataFrame."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession

from edf_spark.errors import InputError
from edf_spark.ingest.columns import FIELDS
from edf_spark.ingest.matching import check_mapping, dates_week_ends, find_columns, match_columns
from edf_spark.ingest.opening import readers, sheets
from edf_spark.ingest.opening.changes import Changed, Snapshot, changed_since
from edf_spark.ingest.opening.charsets import require_same_reading
from edf_spark.ingest.opening.delta import delta_rows, refuse_delta_files
from edf_spark.ingest.opening.files import File, list_files, read_head, refuse_giant_line
from edf_spark.ingest.opening.layout import MAX_FIELD_CHARACTERS, Layout, decode, detect_layout
from edf_spark.ingest.opening.readers import Raw
from edf_spark.ingest.opening.wide import by_day, with_total_stock
from edf_spark.runtime.progress import log
from edf_spark.runtime.session import local_path
from edf_spark.runtime.wording import count_of
from edf_spark.settings.demand import CalendarSettings
from edf_spark.settings.inputs import InputSettings, TransactionSettings
from edf_spark.warehouse.sql import name_parts, quote_name

Source: TypeAlias = str | PathLike[str] | DataFrame | pd.DataFrame

A_DATAFRAME = "a DataFrame"
LOGS = ("transactions", "competitors", "prices")  # the inputs that grow; the others are read whole each time

_LATER_SPELLINGS = (
    "week_ending",
    "discount_is",
    "cancelled_statuses",
    "one_row_per_unit",
    "priced_by_list",
    "prices_include_tax",
)
_UNREADABLE = re.compile(
    r"FAILED_READ_FILE|TextParsingException|EOFException|ZipException"
    r"|CANNOT_READ_FILE_FOOTER|CANNOT_MERGE|while reading file"
)


@dataclass(frozen=True)
class Opened:
    """An input whose files exist and whose columns are there. `files` is keyed by fingerprint."""

    name: str
    source: str
    parts: list[Raw]
    files: dict[str, File]
    new_bytes: int = 0
    mark: str | None = None  # of a Delta table's version, as a fingerprint is of a file's
    changed: Changed | None = None  # if only the days that changed since the last mark are read
    known: dict[str, str] = field(
        default_factory=dict
    )  # the `files` that are not read again, as `source` names them
    reopen: Callable[[], "Opened"] | None = None  # opens all of it, if only what is new was opened


def open_source(
    spark: SparkSession,
    name: str,
    source: Source,
    settings: InputSettings,
    calendar: CalendarSettings,
    loaded: Mapping[str, str] | None = None,
) -> Opened:
    """Files whose fingerprint is in `loaded` are listed, but not read again."""
    check_mapping(name, settings.columns)
    if isinstance(source, pd.DataFrame):
        opened = Opened(name, A_DATAFRAME, [sheets.from_pandas(spark, source, f"the {name} DataFrame")], {})
    elif not isinstance(source, str | PathLike):
        opened = Opened(name, A_DATAFRAME, [readers.from_table(source, f"the {name} DataFrame")], {})
    else:
        with read_errors(str(source)):
            opened = _open_path(spark, name, str(source), settings, calendar, loaded or {})
    is_part = bool(opened.known or opened.changed)
    parts = [
        replace(by_day(with_total_stock(part, name, settings), name, settings), is_part=is_part)
        for part in opened.parts
    ]
    for part in parts:
        match_columns(name, part.header, settings, part.name, part.first_rows)
    reopen = partial(open_source, spark, name, source, settings, calendar)
    return replace(opened, parts=parts, reopen=reopen if is_part else None)


@contextmanager
def read_errors(source: str) -> Iterator[None]:
    """Report Spark's failure to read a user's file as bad input."""
    try:
        yield
    except (Py4JJavaError, PySparkException) as error:
        text = str(error)
        if "Length of parsed input" in text:
            raise InputError(
                f"{source} has a field of more than {MAX_FIELD_CHARACTERS:,} characters, which is the limit"
            ) from error
        if not (_UNREADABLE.search(text) or "COLUMN_ALREADY_EXISTS" in text):
            raise
        causes = re.findall(r"Caused by: [\w.$]+: (.*)", text) or [text.splitlines()[0]]
        raise InputError(f"cannot read {source}: {causes[-1][:300]}") from error


def _open_path(
    spark: SparkSession,
    name: str,
    source: str,
    settings: InputSettings,
    calendar: CalendarSettings,
    loaded: Mapping[str, str],
) -> Opened:
    if not source.strip():
        raise InputError(f"the {name} source is empty text")
    local = local_path(spark, source)
    if (table := delta_rows(spark, local or source, bool(local))) is not None:
        return _open_table(
            name, source, table, f"delta.{quote_name(local or source)}", settings, calendar, loaded
        )
    if not (files := list_files(spark, source)):
        sql_name = _catalog_name(spark, name, source, local)
        return _open_table(name, source, spark.table(sql_name), sql_name, settings, calendar, loaded)

    listed = {_fingerprint(file, settings, calendar): file for file in files}
    known = {key: loaded[before] for key in listed if (before := loaded_as(key, loaded))}
    new = [file for key, file in listed.items() if key not in known]
    is_folder = (
        Path(local).is_dir()
        if local
        else f"{source.rstrip('/').rpartition(':')[2].lstrip('/')}/" in files[0].path
    )
    folder = (f"file://{local}" if local else source) if is_folder else None
    parts = _read_files(spark, name, new, folder, settings)
    if not parts and len(new) == len(files):
        raise InputError(f"{source} is empty")
    return Opened(name, source, parts, listed, sum(file.size for file in new), known=known)


def _open_table(
    name: str,
    source: str,
    rows: DataFrame,
    sql_name: str,
    settings: InputSettings,
    calendar: CalendarSettings,
    loaded: Collection[str],
) -> Opened:
    whole = Opened(name, source, [readers.from_table(rows, source)], {})
    is_partition = "=" in source.rstrip("/").rpartition("/")[2]
    if is_partition or name not in LOGS or (table := Snapshot.of(rows.sparkSession, sql_name)) is None:
        return whole
    same = _digest((table.table_id, source, rows.schema.simpleString()), settings, calendar)
    whole = replace(
        whole,
        parts=[readers.from_table(table.rows(), source)],
        mark=f"{same}:{table.version}",
        new_bytes=table.size,
    )
    before = next((int(key.partition(":")[2]) for key in loaded if key.startswith(f"{same}:")), None)
    if before is None:
        return whole
    if before == table.version:
        return replace(whole, parts=[])
    found: Changed | str = (
        "it is loaded in another mode than merge, or needs other days' rows to be understood"
    )
    if when := _plain_time(name, rows, settings):
        found = changed_since(table, before, when, calendar.timezone, may_delete=name == "transactions")
    if isinstance(found, str):
        log.info("  %s is read whole: %s", source, found)
        return whole
    log.info("  %s changed on %s", source, count_of(found.days, "day"))
    return replace(whole, parts=[readers.from_table(found.rows, source)], changed=found, new_bytes=0)


def _plain_time(name: str, rows: DataFrame, settings: InputSettings) -> str | None:
    """The column of times, if each day's rows can be read by themselves: spellings and orders go by all rows."""
    found = {
        field: rows.dtypes[position] for field, position in find_columns(name, rows.columns, settings).items()
    }
    title, kind = found.get("timestamp", found.get("date", ("", "string")))
    is_spelled = any(
        found[field.name][1] == "string"
        for field in FIELDS[name]
        if field.kind == "number" and field.name in found
    )
    is_shifted = dates_week_ends(name, rows.columns, settings)
    is_merged = getattr(settings, "load_mode", "merge") == "merge"
    is_plain = kind.startswith(("date", "timestamp")) and not (
        is_spelled or is_shifted or found.keys() & {"order_discount", "modifiers"}
    )
    return title if is_plain and is_merged else None


def _fingerprint(file: File, settings: InputSettings, calendar: CalendarSettings) -> str:
    return f"{_digest(file, settings, calendar)}:{file.touched}"


def _digest(what: object, settings: InputSettings, calendar: CalendarSettings) -> str:
    """Settings are part of it: read another way, the same source gives other rows."""
    spelling: tuple[object, ...] = (sorted(settings.columns.items()), settings.encoding, settings.delimiter)
    spelling += (settings.decimal, settings.date_order, settings.multiline, settings.sheet, calendar.timezone)
    if isinstance(settings, TransactionSettings) and settings.load_mode == "replace":
        spelling += ("replace",)  # a file that was merged has not yet removed the lines that it lacks
    if isinstance(settings, TransactionSettings) and calendar.prices_include_tax:
        spelling += ("with tax as paid",)  # another word has such a shop's files read again
    # Only where they are set, so that files which an older release loaded are still known.
    spelling += tuple(
        (key, value)
        for key in _LATER_SPELLINGS
        if (value := getattr(settings, key, None)) != getattr(type(settings)(), key, None)
    )
    return hashlib.sha256(repr((what, spelling)).encode()).hexdigest()[:32]


def loaded_as(fingerprint: str, loaded: Collection[str]) -> str | None:
    """The fingerprint under which the same file was loaded. Format 1 recorded only its first part."""
    return next((key for key in (fingerprint, fingerprint.partition(":")[0]) if key in loaded), None)


def _catalog_name(spark: SparkSession, name: str, source: str, local: str | None) -> str:
    """The table as SQL names it."""
    if local and Path(local).is_dir():
        raise InputError(f"the {name} folder {source} holds no data files")
    try:
        if 0 < len(parts := name_parts(source)) <= 3 and spark.catalog.tableExists(
            quoted := ".".join(map(quote_name, parts))
        ):
            return quoted
    except AnalysisException:
        pass
    raise InputError(f"{name}: there is no file, folder or table {source}")


def _read_files(
    spark: SparkSession, name: str, files: list[File], folder: str | None, settings: InputSettings
) -> list[Raw]:
    parquet: list[File] = []
    json: dict[tuple[str, bool], list[File]] = defaultdict(list)
    delimited: dict[Layout, list[File]] = defaultdict(list)
    letters: dict[str, set[str]] = defaultdict(set)
    parts = []
    for file in files:
        head, whole = (b"PAR1", False) if file.path.endswith(".parquet") else read_head(spark, file)
        if head.startswith(b"PAR1"):
            parquet.append(file)
        elif head.startswith(b"PK\x03\x04"):
            parts.append(sheets.read_xlsx(spark, file, name, settings))
        elif head.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{file.path} is an old or password-protected Excel file: save it as xlsx or CSV"
            )
        else:
            text, encoding = decode(head, whole, name, settings, file.path)
            if not text.strip():
                log.warning("%s is empty", file.path)
            elif re.match(r"\s*(\[\s*)?\{", text):
                json[encoding, text.lstrip()[0] == "["].append(file)
            else:
                delimited[detect_layout(text, encoding, whole, name, settings, file.path)].append(file)
                refuse_giant_line(file)
                letters[encoding].update("" if encoding.startswith("utf") else text)
    for layout, group in delimited.items():
        require_same_reading(spark, letters[layout.encoding], layout.encoding, group[0].path)
    if parquet:
        refuse_delta_files(spark, parquet)
        parts.append(readers.read_parquet(spark, parquet, folder))
    parts += [readers.read_json(spark, group, *form) for form, group in json.items()]
    return parts + [readers.read_csv(spark, group, layout, name) for layout, group in delimited.items()]
