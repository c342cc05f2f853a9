"""Raw rows to typed ones. A row that cannot be used keeps its place, with a `reason` and the `row` as it came."""

from collections.abc import Collection, Mapping
from enum import Enum, auto
from functools import reduce
from operator import and_

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.columns import FIELDS, OF_A_VARIANT, RATES, SHARES, Field
from edf_spark.ingest.matching import dates_week_ends, match_columns
from edf_spark.ingest.opening.readers import Raw
from edf_spark.ingest.opening.sources import Opened
from edf_spark.ingest.platforms import platform_of
from edf_spark.ingest.values import dates, orders
from edf_spark.ingest.values.amounts import as_paid, includes_tax, line_amount, without_modifiers
from edf_spark.ingest.values.checks import (
    NOTHING,
    is_blank,
    net_price,
    one_row_per_key,
    reason_to_reject,
    without_blank_days,
)
from edf_spark.ingest.values.items import as_variants, with_product_ids
from edf_spark.ingest.values.numbers import parse_number
from edf_spark.ingest.values.rates import with_rates
from edf_spark.ingest.values.spelling import Speller
from edf_spark.ingest.values.taxes import ORDER_SUMS
from edf_spark.records.text import MATCHED_TEXT
from edf_spark.settings.demand import CalendarSettings
from edf_spark.settings.inputs import InputSettings, TransactionSettings
from edf_spark.warehouse.input_tables import ONE_ROW_PER
from edf_spark.warehouse.unicode_ids import compose

_TRUE, _FALSE = ("1", "1.0", "true", "t", "yes", "y", "x"), ("0", "0.0", "false", "f", "no", "n")
_SQL_TYPES = {"text": "string", "number": "double", "time": "timestamp", "flag": "boolean", "mark": "boolean"}
_NUMBER_TYPES = ("tinyint", "smallint", "int", "bigint", "float", "double")
_ONLY_READ = (
    "revenue",
    "cancelled",
    "order_discount",
    "units_sold",
    *OF_A_VARIANT,
    "modifiers",
    "tax",
    "order_tax",
    "included_tax",
    *ORDER_SUMS,
    "shipping",
    "discount_tax",
    "fee",
)
_TIME_TYPES = ("date", "timestamp", "timestamp_ntz")


NOT_PLAIN = "a value is not spelled as plainly as the first rows'"
_PLAIN = {"number": r"^-?\d{1,15}(\.\d+)?$", "time": r"^\d{4}-\d\d-\d\d([ T]\d\d:\d\d:\d\d)?$"}


class Care(Enum):
    """Each is slower than the one before, and is needed only where that one meets something that it cannot read."""

    # Keys must not repeat. Columns whose first rows are plain are cast; other rows are `NOT_PLAIN`.
    PLAIN = auto()
    SPELLED = auto()
    COMPOSING = auto()


def typed_rows(opened: Opened, settings: InputSettings, calendar: CalendarSettings, care: Care) -> DataFrame:
    """The input's fields (a time as `timestamp` and `date`), then `source`, `reason` and `row`."""
    parts = [_typed_part(opened.name, raw, settings, calendar, care) for raw in opened.parts]
    rows = reduce(lambda first, second: first.unionByName(second), parts)
    if care is Care.COMPOSING:
        rows = rows.withColumns({name: compose(F.col(name)) for name in MATCHED_TEXT if name in rows.columns})
    return one_row_per_key(rows, key) if (key := _key_to_enforce(opened.name, care)) else rows


def _key_to_enforce(name: str, care: Care) -> list[str] | None:
    return None if care is Care.PLAIN else ONE_ROW_PER.get(name)


def _typed_part(
    name: str, raw: Raw, settings: InputSettings, calendar: CalendarSettings, care: Care
) -> DataFrame:
    found = match_columns(name, raw.header, settings, raw.name)
    rows, is_instant, bare = _parsed(name, raw, found, settings, calendar.timezone, care)
    titles = {field: raw.header[position] for field, position in found.items()}
    platform = platform_of(name, raw.header)
    if isinstance(settings, TransactionSettings):
        if platform and platform.first_row_only and "transaction_id" in found:
            is_instant["timestamp"] = F.max(is_instant["timestamp"]).over(
                Window.partitionBy("source", "transaction_id")
            )
            rows = orders.filled_from_first_row(rows, titles)
        rows = with_product_ids(
            rows if "quantity" in found else rows.withColumn("quantity", F.lit(1.0)), platform
        )
        rows = orders.with_store_and_currency(rows, titles, bare)
        has_tax = includes_tax(settings, calendar.prices_include_tax)
        rows = with_rates(as_paid(rows, raw, titles, settings, has_tax), titles, has_tax)
        rows = without_modifiers(rows, line_amount(titles)) if "modifiers" in titles else rows
        unpaid = (*settings.cancelled_statuses, *(platform.unpaid if platform else ()))
        rows = orders.without_cancelled_units(rows, titles, unpaid)
    elif platform or "parent_id" in found:
        rows = as_variants(rows, found, platform.product_file if platform else None)
    elif name == "costs":
        rows = orders.with_store_and_currency(rows, titles, bare)
    rows, outputs = (
        without_blank_days(rows, name, titles),
        _outputs(name, found, is_instant, calendar.timezone),
    )
    if dates_week_ends(name, raw.header, settings):
        outputs |= {
            "timestamp": outputs["timestamp"] - F.expr("INTERVAL 6 DAYS"),
            "date": F.date_sub(outputs["date"], 6),
        }
    if name == "transactions":
        outputs["shifted_time"] = _shifted_time(rows, calendar.timezone)
    if name == "scenario":
        outputs["others"] = _other_cells(raw, found.values())
    reason = reason_to_reject(name, titles, bare)
    # Spark keeps filters above what it takes for non-deterministic. Below, each would parse the row again.
    rows = rows.withColumn("reason", F.when(F.spark_partition_id() >= 0, reason))
    row = _read_cells(name, raw, found)
    if not _key_to_enforce(
        name, care
    ):  # no later step can reject a row, so the good ones are spared the cost
        row = F.when(F.col("reason").isNotNull(), row)
    typed = (value.alias(key) for key, value in outputs.items())
    return rows.select(*typed, "source", "reason", row.alias("row"))


def _parsed(
    name: str, raw: Raw, found: Mapping[str, int], settings: InputSettings, timezone: str, care: Care
) -> tuple[DataFrame, dict[str, Column], set[str]]:
    """The rows with each field's text and value; whether each time is an instant; and the fields that were cast."""
    columns = {field: f"c{found[field.name]}" for field in FIELDS[name] if field.name in found}
    types = dict(raw.rows.dtypes)
    spelled = {
        column: field.kind
        for field, column in columns.items()
        if _is_text(raw, field, raw.header[found[field.name]], types[column])
        and field.kind in ("number", "time")
    }
    speller = Speller(raw, spelled, name, settings)

    plain = {
        column: F.col(column).rlike(_PLAIN[kind])
        for column, kind in spelled.items()
        if care is Care.PLAIN and types[column] == "string" and speller.spells_all(column, _PLAIN[kind])
    }
    bare = {
        field.name
        for field, column in columns.items()
        if field.kind in _PLAIN and (column in plain or column not in spelled)
    }
    texts = {
        field.name: _stand_in(F.col(column), types[column])
        if field.name in bare
        else _text(F.col(column), types[column])
        for field, column in columns.items()
    }
    # Each step names its results, so that Spark computes them once however often the next step uses them.
    rows = raw.rows.withColumns({f"{field}_text": text for field, text in texts.items()})
    if plain:
        rows = rows.withColumn(
            "damage", F.coalesce("damage", F.when(~reduce(and_, plain.values()), NOT_PLAIN))
        )
    values = {field.name: F.lit(None).cast(_SQL_TYPES[field.kind]) for field in FIELDS[name]}
    is_instant = {field.name: F.lit(False) for field in FIELDS[name] if field.kind == "time"}
    for field, column in columns.items():
        text = F.col(f"{field.name}_text")
        match field.kind:
            case "text":
                values[field.name] = text
            case "flag":
                values[field.name] = _flag(text)
            case "mark":
                is_unset = F.lower(text).isin(*_FALSE, *NOTHING) | text.rlike(r"^0[.,]0*$")
                values[field.name] = F.coalesce(~is_unset, F.lit(False))
            case _ if column in plain:
                values[field.name] = F.expr(f"try_cast({column} AS {_SQL_TYPES[field.kind]})")
            case "number" if column in spelled:
                parsed = _number(field, text, speller.decimal_mark(column), raw.hides_numbers)
                values[field.name] = F.coalesce(raw.number_in(column), parsed)
            case "number":
                values[field.name] = F.col(column).cast("double")
            case "time" if column in spelled:
                order, zones = speller.date_order(column), speller.named_zones(column, timezone)
                iso = dates.zoned_iso_text(text, speller.sample[column], order, zones)
                rows = rows.withColumn(f"{field.name}_iso", iso)
                values[field.name] = F.expr(f"try_cast({field.name}_iso AS timestamp)")
                is_instant[field.name] = dates.is_instant(F.col(f"{field.name}_iso"))
            case "time":
                values[field.name] = F.col(column).cast("timestamp")
                is_instant[field.name] = F.lit(types[column] == "timestamp")
    return rows.withColumns(values), is_instant, bare


def _outputs(
    name: str, found: Collection[str], is_instant: Mapping[str, Column], timezone: str
) -> dict[str, Column]:
    outputs = {field.name: F.col(field.name) for field in FIELDS[name] if field.kind != "time"}
    for field in FIELDS[name]:
        if field.kind == "number":
            outputs[field.name] = F.nanvl(field.name, F.lit(None).cast("double"))
        elif field.kind == "time":
            instant, day = dates.instant_and_day(F.col(field.name), is_instant[field.name], timezone)
            outputs |= (
                {field.name: day}
                if name in ("products", "decisions", "promotions")
                else {"timestamp": instant, "date": day}
            )
    if name == "products" and "size_family" in found:
        outputs["size_family"] = F.when(~is_blank("size_family"), F.col("size_family"))
    if name == "transactions":
        outputs |= {"unit_price": net_price(found)}
        outputs |= {name: F.col(name) for name in ("is_known_by_name", "fee_rate", "ignored")}
    return {name: value for name, value in outputs.items() if name not in _ONLY_READ}


def _shifted_time(rows: DataFrame, timezone: str) -> Column:
    """A time as it was written, if the default time zone counts it on another day than the one that it shows."""
    if timezone != "UTC" or "timestamp_iso" not in rows.columns:
        return F.lit(None).cast("string")
    shown = F.expr("try_cast(substring_index(timestamp_iso, ' ', 1) AS date)")
    return F.when(shown != F.to_date("timestamp"), F.col("timestamp_text"))


def _other_cells(raw: Raw, used: Collection[int]) -> Column:
    """A scenario's own columns, which are handed back with the forecast."""
    others = {
        title: f"c{position}" for position, title in enumerate(raw.header) if title and position not in used
    }
    pairs = (
        part for title, column in others.items() for part in (F.lit(title), F.col(column).cast("string"))
    )
    return F.create_map(*pairs).cast("map<string, string>")


def _read_cells(name: str, raw: Raw, found: Mapping[str, int]) -> Column:
    """An export also holds shoppers' names and addresses, so only the columns that the job reads are kept.

    The cells of a damaged line may be shifted, so of those only a time that could be read is.
    """
    fields = {found[field.name]: field for field in FIELDS[name] if field.name in found}
    cells = []
    for position, field in sorted(fields.items()):
        is_safe = F.col("damage").isNull() | (
            F.col(field.name).isNotNull() if field.kind == "time" else F.lit(False)
        )
        cells.append(
            F.when(is_safe, F.col(f"c{position}")).alias(raw.header[position] or f"column {position + 1}")
        )
    return F.to_json(F.struct(*cells))


def _is_text(raw: Raw, field: Field, title: str, sql_type: str) -> bool:
    """Whether the value must be parsed; otherwise a cast is enough."""
    is_number = sql_type.startswith("decimal") or sql_type in _NUMBER_TYPES
    is_time = sql_type in _TIME_TYPES
    if (field.kind == "number" and is_number) or (field.kind == "time" and is_time):
        return False
    is_nested = sql_type.startswith(("array", "map", "struct"))
    if (is_nested and field.name not in _ONLY_READ) or (
        field.kind == "number" and (is_time or sql_type == "boolean")
    ):
        raise InputError(f"{raw.name}, column {title!r}: {field.name} cannot be of type {sql_type}")
    return True


def _text(value: Column, sql_type: str) -> Column:
    """Trimmed, and null when empty. A whole number loses the .0 that a float column gave it."""
    text = value.cast("string")
    if sql_type in ("float", "double") or sql_type.startswith("decimal"):
        whole = (value % 1 == 0) & (F.abs(value) < 1e18)
        return F.when(whole, value.cast("bigint").cast("string")).when(text != "NaN", text)
    trimmed = F.btrim(text, F.lit(" \t\r\n\xa0\u200b\ufeff"))
    is_bare = text.between("!", "~") & F.substring(text, -1, 1).between("!", "~")  # far quicker than trimming
    return F.when(is_bare, text).when(trimmed != "", trimmed)


def _stand_in(value: Column, sql_type: str) -> Column:
    """For the text of a value that needs no parsing. Only whether it is blank is ever asked."""
    return F.when(
        value.isNotNull() & ~F.isnan(value) if sql_type in ("float", "double") else value.isNotNull(), "0"
    )


def _number(field: Field, text: Column, mark: str, may_be_typed: bool) -> Column:
    if may_be_typed and mark == ",":  # the number 1.125 and the text "1.125" would differ a thousandfold
        text = F.when(~text.rlike(r"^-?\d{1,3}\.\d{3}$"), text)
    if field.name == "discount" and not field.is_share:  # its text still shows that it is a percentage
        return parse_number(F.regexp_replace(text, " ?%$", ""), mark)
    if not field.is_share and field.name not in ("min_ratio", "max_ratio", *SHARES, *RATES):
        return parse_number(text, mark)
    return parse_number(F.regexp_replace(text, "%$", ""), mark) / F.when(text.endswith("%"), 100).otherwise(1)


def _flag(text: Column) -> Column:
    return F.when(F.lower(text).isin(*_TRUE), True).when(F.lower(text).isin(*_FALSE), False)
