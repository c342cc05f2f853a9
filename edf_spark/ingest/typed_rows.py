"""Raw rows to typed ones. A row that cannot be used keeps its place, with a `reason` and the `row` as it came."""

from functools import reduce

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest import dates
from edf_spark.ingest.columns import FIELDS, Field, match_columns
from edf_spark.ingest.numbers import parse_number
from edf_spark.ingest.readers import Raw
from edf_spark.ingest.settings import InputSettings
from edf_spark.ingest.sources import Opened
from edf_spark.ingest.spelling import Speller
from edf_spark.warehouse.sql import quote_name

_NOTHING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n")
_TRUE, _FALSE = ("1", "1.0", "true", "t", "yes", "y", "x"), ("0", "0.0", "false", "f", "no", "n")
_YEARS = (1990, 2099)
_MAX_NUMBER = 1e12
_SQL_TYPES = {"text": "string", "number": "double", "time": "timestamp", "flag": "boolean"}
_ONE_ROW_PER = {
    "prices": ["product_id", "date"],
    "inventory": ["product_id", "date"],
    "products": ["product_id"],
}

Check = tuple[Column, str, str]  # when it fails, the field at fault, and the cause


def typed_rows(opened: Opened, settings: InputSettings, timezone: str) -> DataFrame:
    """The input's fields (a time as `timestamp` and `date`), then `source`, `reason` and `row`."""
    parts = [_typed_part(opened.name, raw, settings, timezone) for raw in opened.parts]
    rows = reduce(lambda first, second: first.unionByName(second), parts)
    return _one_row_per_key(rows, _ONE_ROW_PER[opened.name]) if opened.name in _ONE_ROW_PER else rows


def _typed_part(name: str, raw: Raw, settings: InputSettings, timezone: str) -> DataFrame:
    found = {
        field: f"c{position}"
        for field, position in match_columns(name, raw.header, settings.columns, raw.name).items()
    }
    fields = [field for field in FIELDS[name] if field.name in found]
    types = dict(raw.rows.dtypes)
    kinds = {
        field.name: _source_kind(raw, field, found[field.name], types[found[field.name]]) for field in fields
    }
    spelled = {
        found[f.name]: f.kind for f in fields if f.kind in ("number", "time") and kinds[f.name] == "text"
    }
    speller = Speller(raw, spelled, name, settings)

    # Each step names its results, so that Spark computes them once however often the next step uses them.
    rows = raw.rows.withColumns(
        {f"{f.name}_text": _text(F.col(found[f.name]), types[found[f.name]]) for f in fields}
    )
    values = {field.name: F.lit(None).cast(_SQL_TYPES[field.kind]) for field in FIELDS[name]}
    absolute = F.lit(False)
    for field in fields:
        column, text, is_text = found[field.name], F.col(f"{field.name}_text"), kinds[field.name] == "text"
        if field.kind == "text":
            values[field.name] = text
        elif field.kind == "flag":
            values[field.name] = F.when(F.lower(text).isin(*_TRUE), True).when(
                F.lower(text).isin(*_FALSE), False
            )
        elif field.kind == "number":
            values[field.name] = (
                _number(field, text, speller.decimal_mark(column))
                if is_text
                else F.col(column).cast("double")
            )
        elif is_text:
            rows = rows.withColumn(
                "iso", dates.iso_text(text, speller.sample[column], speller.date_order(column))
            )
            values[field.name], absolute = (
                F.expr("try_cast(iso AS timestamp)"),
                dates.is_instant(F.col("iso")),
            )
        else:
            values[field.name], absolute = (
                F.col(column).cast("timestamp"),
                F.lit(types[column] == "timestamp"),
            )
    rows = rows.withColumns(values)

    checks = [check for field in fields for check in _field_checks(field, name)] + _value_checks(name, found)
    reason = F.when(F.col("damage").isNotNull(), F.col("damage"))
    for failed, field_name, cause in checks:
        reason = reason.when(failed, f"{raw.header[int(found[field_name][1:])]}: {cause}")
    outputs = {field.name: F.col(field.name) for field in FIELDS[name] if field.kind != "time"}
    for field in FIELDS[name]:
        if field.kind == "number":
            outputs[field.name] = F.nanvl(field.name, F.lit(None).cast("double"))
        elif field.kind == "time":
            outputs["timestamp"], outputs["date"] = dates.instant_and_day(
                F.col(field.name), absolute, timezone
            )
    if name == "transactions":
        outputs["unit_price"] = _net_price(found)
        del outputs["revenue"]
    if name == "scenario":  # its other columns are handed back with the forecast
        others = {
            title: f"c{position}"
            for position, title in enumerate(raw.header)
            if title and f"c{position}" not in found.values()
        }
        pairs = (
            part for title, column in others.items() for part in (F.lit(title), F.col(column).cast("string"))
        )
        outputs["others"] = F.create_map(*pairs).cast("map<string, string>")
    cells = [
        F.col(f"c{position}").alias(title or f"column {position + 1}")
        for position, title in enumerate(raw.header)
    ]
    row = F.coalesce("line", F.to_json(F.struct(*cells)))
    if name not in _ONE_ROW_PER:  # no later step can reject a row, so the good ones are spared the cost
        row = F.when(F.col("reason").isNotNull(), row)
    typed = (value.alias(key) for key, value in outputs.items())
    # Spark keeps filters above what it takes for non-deterministic. Below, each would parse the row again.
    reason = F.when(F.spark_partition_id() >= 0, reason)
    return rows.withColumn("reason", reason).select(*typed, "source", "reason", row.alias("row"))


def _source_kind(raw: Raw, field: Field, column: str, sql_type: str) -> str:
    """`text` where the value must be parsed, `typed` where a cast is enough."""
    is_number = sql_type.startswith("decimal") or sql_type in (
        "tinyint",
        "smallint",
        "int",
        "bigint",
        "float",
        "double",
    )
    is_time = sql_type in ("date", "timestamp", "timestamp_ntz")
    if (field.kind == "number" and is_number) or (field.kind == "time" and is_time):
        return "typed"
    if sql_type.startswith(("array", "map", "struct")) or (
        field.kind == "number" and (is_time or sql_type == "boolean")
    ):
        raise InputError(
            f"{raw.name}, column {raw.header[int(column[1:])]!r}: {field.name} cannot be of type {sql_type}"
        )
    return "text"


def _text(value: Column, sql_type: str) -> Column:
    """Trimmed, and null when empty. A whole number loses the .0 that a float column gave it."""
    text = value.cast("string")
    if sql_type in ("float", "double") or sql_type.startswith("decimal"):
        whole = (value % 1 == 0) & (F.abs(value) < 1e18)
        return F.when(whole, value.cast("bigint").cast("string")).when(text != "NaN", text)
    trimmed = F.btrim(text, F.lit(" \t\r\n\xa0\u200b\ufeff"))
    is_bare = text.between("!", "~") & F.substring(text, -1, 1).between("!", "~")  # far quicker than trimming
    return F.when(is_bare, text).when(trimmed != "", trimmed)


def _number(field: Field, text: Column, mark: str) -> Column:
    if field.name != "min_sell_through":
        return parse_number(text, mark)
    return parse_number(F.regexp_replace(text, "%$", ""), mark) / F.when(text.endswith("%"), 100).otherwise(1)


def _field_checks(field: Field, name: str) -> list[Check]:
    value, text = F.col(field.name), F.col(f"{field.name}_text")
    if field.kind == "text":
        undecoded = (
            value.contains("\ufffd"),
            field.name,
            f"holds bytes of another encoding; set {name}.encoding",
        )
        return [(value.isNull(), field.name, "is empty"), undecoded] if field.required else []
    blank = text.isNull() | F.lower(text).isin(*_NOTHING)
    unread = value.isNull() | F.isnan(value) if field.kind == "number" else value.isNull()
    expected = {"number": "a number", "time": "a date or time", "flag": "true or false"}[field.kind]
    checks = [(unread & ~blank, field.name, f"is not {expected}")]
    if field.required:
        checks.append((unread, field.name, "is empty"))
    if field.kind == "number":
        checks.append((~unread & (F.abs(value) >= _MAX_NUMBER), field.name, "is too large to be true"))
    if field.kind == "time":
        checks.append(
            (~F.year(value).between(*_YEARS), field.name, f"is not between {_YEARS[0]} and {_YEARS[1]}")
        )
    return checks


def _value_checks(name: str, found: dict[str, str]) -> list[Check]:
    positive = ("price", "competitor_price", "max_price", "locked_price")
    checks = [(F.col(field) <= 0, field, "is zero or negative") for field in positive if field in found]
    checks += [
        (F.col(field) < 0, field, "is negative") for field in ("unit_cost", "min_price") if field in found
    ]
    if "min_sell_through" in found:
        share = F.nanvl("min_sell_through", F.lit(0.0))
        checks.append((~share.between(0, 1), "min_sell_through", "is not a share between 0 and 1"))
    if name == "deliveries":
        checks.append((F.col("quantity") < 0, "quantity", "is negative"))
    if name == "transactions":
        paid = "unit_price" if "unit_price" in found else "revenue"
        sold = F.col("quantity") != 0
        checks.append((sold & (F.col(paid).isNull() | F.isnan(paid)), paid, "is empty"))
        checks.append(
            (
                (sold & (F.col(paid) == 0)) | ((F.col("quantity") > 0) & (F.col(paid) < 0)),
                paid,
                "is zero or negative",
            )
        )
        if "discount" in found:
            checks.append((_net_price(found) <= 0, "discount", "leaves nothing to pay"))
    return checks


def _net_price(found: dict[str, str]) -> Column:
    """Exports disagree on the signs of a return's amounts and of a discount, so only sizes count."""
    units = F.when(F.col("quantity") != 0, F.abs("quantity"))
    gross = (
        F.when(units.isNotNull(), F.abs("unit_price")) if "unit_price" in found else F.abs("revenue") / units
    )
    if "discount" not in found:
        return gross
    return gross - F.abs(F.coalesce(F.nanvl("discount", F.lit(0.0)), F.lit(0.0))) / units


def _one_row_per_key(rows: DataFrame, key: list[str]) -> DataFrame:
    """The latest time of a day wins and exact repeats collapse. Rows that disagree are all rejected."""
    values = F.struct(
        *(quote_name(c) for c in rows.columns if c not in (*key, "timestamp", "source", "reason", "row"))
    )
    good = F.col("reason").isNull()
    latest = F.col("timestamp") if "date" in key else F.lit(0)
    same_key = Window.partitionBy(*key, good)
    rows = rows.withColumn("last", latest.eqNullSafe(F.max(latest).over(same_key))).where(
        ~good | F.col("last")
    )
    disagree = F.min(values).over(same_key) != F.max(values).over(same_key)
    cause = f"another row has the same {' and '.join(key)} and different values"
    rows = rows.withColumn("place", F.row_number().over(same_key.orderBy("source")))
    rows = rows.withColumn("reason", F.coalesce("reason", F.when(disagree, cause)))
    return rows.where(~good | (F.col("place") == 1)).drop("last", "place")
