"""Why a typed row is rejected. Each field is a column, with its trimmed text in `<field>_text`."""

from collections.abc import Collection, Mapping

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.ingest.columns import FIELDS, RATES, SHARES, UNCALCULATED, Field
from edf_spark.pricing.sizes import AMBIGUOUS_SIZE, SIZE
from edf_spark.records.text import MATCHED_TEXT
from edf_spark.settings.declare import NOT_A_FRACTION
from edf_spark.warehouse.sql import quote_name

TOTALS_ROW = "the row holds totals"

NO_PRODUCT = "is empty, so the line's product is unknown"
_NO_GOODS = "is a tip, a gift card or a charge, and no product"
_NO_SALE = "is empty, as on a day without sales"
HARMLESS = (TOTALS_ROW, _NO_GOODS, _NO_SALE)  # reasons that end so do not count toward `max_rejected_share`
_TOTAL_LABEL = r"(?i)^((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|totaal|totale)\s*:?$"
NOTHING = ("", "na", "n/a", "nan", "null", "none", "-", "\\n")
_SHEET_ERROR = r"^#(N/A|NV|n/a|[A-ZÀ-Ü/0_]+[!?])$"  # such as #REF!, #NAME? and #DIV/0!
_YEARS = (1990, 2099)
_MAX_NUMBER = 1e12

Check = tuple[Column, str, str]  # when it fails, the field at fault, and the cause


def reason_to_reject(name: str, titles: Mapping[str, str], bare: Collection[str]) -> Column:
    """The first check that fails, or null. `titles` has the source's name for each field; `bare` ones hold no text."""
    checks = [
        check
        for field in FIELDS[name]
        if field.name in titles and field.name != "units_sold" and not field.incidental
        for check in (
            *(_sheet_checks(field) if field.name not in bare else ()),
            *_field_checks(field, name, field.name in bare),
        )
    ]
    reason = F.when(F.col("damage").isNotNull(), F.col("damage"))
    if name not in ("products", "stores", "relations", "decisions", "promotions"):
        reason = reason.when(_holds_totals(name, titles), TOTALS_ROW)
    if name == "transactions":
        if kind := titles.get("item_name") or titles.get("status"):
            reason = reason.when(F.col("is_no_product"), f"{kind}: {_NO_GOODS}")
        reason = reason.when(
            F.col("product_id").isNull() & F.col("timestamp").isNotNull(),
            f"{titles.get('product_id') or titles['item_name']}: {NO_PRODUCT}",
        )
        if "quantity" in titles:
            reason = reason.when(_is_an_empty_day(titles), f"{titles['quantity']}: {_NO_SALE}")
    for failed, field_name, cause in checks + _value_checks(name, titles):
        reason = reason.when(failed, f"{titles[field_name]}: {cause}")
    return reason


def without_blank_days(rows: DataFrame, name: str, titles: Mapping[str, str]) -> DataFrame:
    """A file with a row for every day has zeros and blanks where there is nothing to tell."""
    if (
        name == "transactions" and "quantity" in titles
    ):  # the row stays, to replace an earlier figure for its day
        is_empty = _is_an_empty_day(titles) & (F.coalesce("unit_price", "revenue", F.lit(0.0)) == 0)
        return rows.withColumn("quantity", F.when(is_empty, 0.0).otherwise(F.col("quantity")))
    if "units_sold" not in titles:
        return rows
    is_empty = is_blank("on_hand" if name == "inventory" else "price")
    if name != "inventory":
        unsold = is_blank("units_sold") | (F.col("units_sold") == 0) | F.lit(name == "competitors")
        is_empty |= (F.col("price") == 0) & unsold
    return rows.where(~is_empty.eqNullSafe(True) | F.col("damage").isNotNull())


def _is_an_empty_day(titles: Mapping[str, str]) -> Column:
    is_a_total = (F.col("timestamp") == F.to_date("timestamp")) & F.lit("transaction_id" not in titles)
    has_none = F.col("quantity").isNull() | F.isnan("quantity")
    return has_none & is_blank("quantity") & is_a_total & (F.coalesce("revenue", F.lit(0.0)) == 0)


def is_blank(name: str) -> Column:
    return F.col(f"{name}_text").isNull() | F.lower(f"{name}_text").isin(*NOTHING)


def _holds_totals(name: str, given: Collection[str]) -> Column:
    """A spreadsheet's last row: no date, and a label in place of the product or the date."""
    (when,) = (field.name for field in FIELDS[name] if field.kind == "time")
    labels = [f"{field}_text" for field in ("product_id", when) if field in given]
    return F.col(when).isNull() & F.concat_ws("", *labels).rlike(_TOTAL_LABEL)


def _sheet_checks(field: Field) -> list[Check]:
    """A lookup that failed is not an empty cell: it would lift a limit, or take a product out of its category."""
    if field.kind in ("text", "mark") and field.name not in MATCHED_TEXT:
        return []
    text = F.col(f"{field.name}_text")
    return [
        (
            text == UNCALCULATED,
            field.name,
            "is a formula with no stored result; open the workbook and save it",
        ),
        (text.startswith("#") & text.rlike(_SHEET_ERROR), field.name, "is a spreadsheet error, such as #N/A"),
    ]


def _field_checks(field: Field, name: str, is_bare: bool) -> list[Check]:
    value = F.col(field.name)
    if field.kind == "text":
        undecoded = (
            value.contains("\ufffd"),
            field.name,
            f"holds bytes of another encoding; set {name}.encoding",
        )
        empty = [(value.isNull(), field.name, "is empty")] * field.required
        return [*empty, undecoded] if field.name in MATCHED_TEXT else []
    if field.kind == "mark":
        return []
    blank = is_blank(field.name)
    unread = value.isNull() | F.isnan(value) if field.kind == "number" else value.isNull()
    expected = {"number": "a number", "time": "a date or time", "flag": "true or false"}[field.kind]
    checks = (
        [] if is_bare and field.kind == "number" else [(unread & ~blank, field.name, f"is not {expected}")]
    )
    if field.required:
        checks.append((unread, field.name, "is empty"))
    if field.kind == "number":
        checks.append((~unread & (F.abs(value) >= _MAX_NUMBER), field.name, "is too large to be true"))
    if field.kind == "time":
        checks.append(
            (~F.year(value).between(*_YEARS), field.name, f"is not between {_YEARS[0]} and {_YEARS[1]}")
        )
    return checks


def _value_checks(name: str, found: Collection[str]) -> list[Check]:
    positive = ("price", "competitor_price", "max_price", "locked_price")
    checks = [(F.col(field) <= 0, field, "is zero or negative") for field in positive if field in found]
    if name != "transactions":
        amounts = ("unit_cost", "min_price", "unit_fee", "return_cost", *RATES)
        checks += [(F.col(field) < 0, field, "is negative") for field in amounts if field in found]
        checks += [(F.nanvl(rate, F.lit(0.0)) >= 1, rate, NOT_A_FRACTION) for rate in RATES if rate in found]
    if "min_price" in found and "max_price" in found:
        floor, ceiling = (F.nanvl(name, F.lit(None)) for name in ("min_price", "max_price"))
        checks.append((floor > ceiling, "min_price", "is above the row's max_price"))
    if "fallback" in found:
        is_known = F.col("fallback").isin("keep", "margin", "competitor")
        checks.append((~is_known, "fallback", "is not keep, margin or competitor"))
    if "size_family" in found:
        has_size = F.col("size").rlike(SIZE).eqNullSafe(True)
        cause = "needs a size with it, such as 12, 500 g or 6 x 330 ml"
        checks.append((~is_blank("size_family") & ~has_size, "size_family", cause))
        cause = "may be in thousands or have three decimals; write it as 1000 g or 1.5 kg"
        checks.append((~is_blank("size_family") & F.col("size").rlike(AMBIGUOUS_SIZE), "size", cause))
    checks += [
        (~F.nanvl(share, F.lit(0.0)).between(0, 1), share, "is not a share between 0 and 1")
        for share in SHARES
        if share in found
    ]
    if name == "deliveries":
        checks.append((F.col("quantity") < 0, "quantity", "is negative"))
    if name == "transactions" and ("unit_price" in found or "revenue" in found):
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
        if discount := next((field for field in ("order_discount", "discount") if field in found), None):
            checks.append((net_price(found) <= 1e-6, discount, "leaves nothing to pay"))
    return checks


def net_price(found: Collection[str]) -> Column:
    """Exports disagree on the signs of a return's amounts and of a discount, so only sizes count."""
    units = F.when(F.col("quantity") != 0, F.abs("quantity"))
    gross = (
        F.when(units.isNotNull(), F.abs("unit_price")) if "unit_price" in found else F.abs("revenue") / units
    )
    if "discount" not in found and "order_discount" not in found:
        return gross
    return gross - F.abs(F.coalesce(F.nanvl("discount", F.lit(0.0)), F.lit(0.0))) / units


def one_row_per_key(rows: DataFrame, key: list[str]) -> DataFrame:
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
    named = " and ".join([name for name in key if name != "store"] or key)
    cause = f"another row has the same {named} and different values"
    rows = rows.withColumn("place", F.row_number().over(same_key.orderBy("source")))
    rows = rows.withColumn("reason", F.coalesce("reason", F.when(disagree, cause)))
    return rows.where(~good | (F.col("place") == 1)).drop("last", "place")
