"""Settings that say how each input is spelled, and how it joins what the warehouse holds."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, NonNegativeInt

from edf_spark.settings.declare import Share, setting

TAX_AT_THE_TILL = ("USD", "CAD", "CA$", "C$")  # in other currencies, shelf prices include it


def _check_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
    except LookupError:
        raise ValueError("is not a known encoding: use a name such as utf-8 or cp1252") from None
    return name


Encoding = Annotated[str, AfterValidator(_check_encoding)]
Delimiter = Annotated[str, Field(min_length=1, max_length=1)]


@dataclass(frozen=True)
class InputSettings:
    columns: Mapping[str, str] = setting(
        {}, 'Column names in the source, such as `{product_id = "PROD_ID"}`.'
    )
    encoding: Encoding | None = setting(None, "Text encoding; detected if unset.")
    delimiter: Delimiter | None = setting(None, "Field separator; detected if unset.")
    decimal: Literal[".", ","] | None = setting(None, "Decimal mark; decided per column if unset.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = setting(
        None, "How to read dates such as 01/02/2024; decided per column if unset."
    )
    multiline: bool = setting(False, "Expect line breaks inside quotes even if the first megabyte has none.")
    sheet: str | None = setting(None, "The worksheet of an xlsx file; the first with the columns if unset.")
    week_ending: bool | None = setting(
        None,
        "Whether a row's date is the last day of its week. Unset, only if its column is named so, as in `Week ending`.",
    )
    complete: bool = setting(
        False, "The source holds all of this input: every stored row that it does not list is removed."
    )
    max_rejected_share: Share = setting(0.1, "The run stops when more than this share of rows is rejected.")


@dataclass(frozen=True)
class TransactionSettings(InputSettings):
    load_mode: Literal["merge", "append", "replace"] = setting(
        "merge",
        "`merge` replaces stored lines that the export lists again; `append` takes every new file as new "
        "sales; `replace` replaces all lines from the export's first day to its last.",
    )
    exclude_products: tuple[str, ...] = setting(
        (), "Product ids that are fees or postage, and are never priced."
    )
    period: Literal["auto", "day", "week"] = setting(
        "auto", "`week`: each row is a week's total. `auto` takes bare dates that are a week apart for that."
    )
    currency: str | None = setting(
        None, "Where the sales have several currencies, the one to price. The others are left out."
    )
    discount_is: Literal["amount", "fraction", "percent"] | None = setting(
        None, "What `discount` holds. Unset, its name and values decide, and a doubtful one is refused."
    )
    cancelled_statuses: tuple[str, ...] = setting(
        (), "Further values of `status` that mean that an order was no sale."
    )
    prices_include_tax: bool | None = setting(
        None,
        "Whether shelf prices include the `tax` that an export lists beside its amounts. Unset, they do except in the "
        "US and Canada, going by the currency or else `calendar.country`. `false` also ends the call for a `tax_rate`.",
    )
    one_row_per_unit: bool = setting(False, "There is no quantity column, and each row is one unit sold.")
    priced_by_list: bool = setting(
        False, "There is no price column, and each unit was sold at its price in `--prices`."
    )


@dataclass(frozen=True)
class CompetitorSettings(InputSettings):
    max_age_days: NonNegativeInt = setting(14, "Days for which a competitor price stands without a new one.")
    max_ratio: Annotated[float, Field(gt=1)] = setting(
        4.0, "A competitor price this many times above or below ours is ignored as absurd."
    )


@dataclass(frozen=True)
class CatalogSettings(InputSettings):
    prices_include_tax: bool | None = setting(
        None,
        "Whether its prices are entered with their tax. Unset, they are compared with what shoppers paid.",
    )
