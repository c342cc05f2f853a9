"""The columns of each input, and the names that they go by."""

import re
from dataclasses import dataclass, fields
from typing import Literal

from edf_spark.ingest.product_files import OPTIONS
from edf_spark.pricing.product import Product
from edf_spark.records.schema import columns_of

Kind = Literal["text", "number", "time", "flag", "mark"]

RATES = ("tax_rate", "fee_rate", "return_rate", "assumed_margin", "max_total_change")
SHARES = ("min_sell_through", "funding_share")
UNCALCULATED = "#FORMULA!"  # stands for a spreadsheet formula whose result was never stored
TO_FILL = ("decision", "price", "until", "by", "note")
REVIEW_SHEET = (
    *("product_id", "zone", "name", "category", "current_price", "proposed_price", "proposed_from", *TO_FILL),
    *(
        "waiting_gain",
        "chance_of_gain",
        "current_margin",
        "proposed_margin",
        "competitor_price",
        "deal_price",
    ),
    *("untested_prices", "explanation", "proposal", "confirm"),
)


@dataclass(frozen=True)
class Field:
    """`aliases` are other obvious names, best first, without case or punctuation.

    A `mark` is a flag that any other text also sets, such as the name of a campaign. A field that is `mapped_only`
    changes what the others mean, so it is read only where a platform or the user names its column. One that is
    `incidental` is no part of the sale, so a bad value is left out and its line is kept. One that `is_share` may be
    written as a percentage.
    """

    name: str
    kind: Kind
    required: bool = False
    aliases: str = ""
    mapped_only: bool = False
    incidental: bool = False
    is_share: bool = False


_PRODUCT = Field(
    "product_id",
    "text",
    True,
    "prodid sku skuid stockcode itemid productcode itemcode productno itemno articleid upc ean gtin product item",
)
_WHEN = "timestamp datetime date day"
WEEK_ENDS = "weekending weekended weekenddate weekendingdate weekend"
_WEEK = f"week weekstart weekstartdate weekstarting weekcommencing weekbeginning weekof {WEEK_ENDS}"
_SALE_TIME = (
    f"{_WHEN} transactiondate orderdate dateorder invoicedate saledate salesdate soldat createdat time"
)
_SALE_TIME += f" {_WEEK} month"
_STORE_NAMES = "storeid storeno storenbr storenumber storecode storename shop shopid location locationid"
_STORE_NAMES += " branch outlet site channel saleschannel"
_STORE = Field("store", "text", False, _STORE_NAMES)
_SOLD = "qty units unitssold quantitysold qtysold qtyorder"
# It shows that the file is also one of daily sales, whose blanks are days with nothing to tell.
_UNITS_SOLD = Field("units_sold", "number", False, f"quantity {_SOLD}")
# What a platform's product file says of a variant, beside its SKU.
OF_A_VARIANT = ("item_name", *OPTIONS, "parent_id", "platform_id", "stock_tracker")
_OF_A_VARIANT = tuple(Field(name, "text", mapped_only=True) for name in OF_A_VARIANT)
_KINDS: dict[str, Kind] = {"STRING": "text", "DOUBLE": "number", "DATE": "time", "BOOLEAN": "flag"}
_ALIASES = {field.name: field.metadata.get("aliases") for field in fields(Product)}
_OF_A_PRODUCT = tuple(
    Field(column.name, _KINDS[column.type], False, aliases)
    for column in columns_of(Product)
    if (aliases := _ALIASES[column.name]) is not None
)

FIELDS: dict[str, tuple[Field, ...]] = {
    "transactions": (
        _PRODUCT,
        Field("timestamp", "time", True, _SALE_TIME),
        Field("quantity", "number", True, _SOLD),
        Field("unit_price", "number", False, "price sellprice sellingprice saleprice retailprice priceeach"),
        Field("revenue", "number", False, "linetotal salesamount lineamount turnover grosssales"),
        Field("discount", "number", False, "discountamount"),
        Field(
            "transaction_id", "text", False, "orderid orderno invoiceno invoiceid invoice receiptid receiptno"
        ),
        Field("promotion", "mark", False, "promo onpromotion ispromo ispromotion promoflag promotionflag"),
        _STORE,
        Field("currency", "text", False, "currencycode ordercurrency"),
        Field("status", "text", False, "orderstatus financialstatus"),
        Field(
            "cancelled",
            "mark",
            False,
            "canceled cancelledat canceledat iscancelled iscanceled void voided isvoid",
        ),
        Field("order_discount", "number"),
        Field(
            "item_name",
            "text",
            False,
            "productname itemdescription productdescription description item product",
        ),
        Field("variation", "text", False, "variations variant variantname"),
        Field("line_id", "text", mapped_only=True),
        Field("modifiers", "text", mapped_only=True),
        Field("tax", "number", mapped_only=True),
        Field("order_tax", "number", mapped_only=True),
        Field("included_tax", "number", mapped_only=True, incidental=True),
        Field("order_included_tax", "number", mapped_only=True, incidental=True),
        Field("order_total", "number", mapped_only=True, incidental=True),
        Field("order_subtotal", "number", mapped_only=True, incidental=True),
        Field("order_shipping", "number", mapped_only=True, incidental=True),
        Field("discount_tax", "number", mapped_only=True, incidental=True),
        Field("shipping", "number", mapped_only=True, incidental=True),
        Field("tax_rate", "number", False, "vatrate", incidental=True),
        Field(
            "fee", "number", False, "fees commission sellingfees marketplacefee referralfee", incidental=True
        ),
        Field("unit_cost", "number", False, "costprice costperitem costperunit", incidental=True),
    ),
    "competitors": (
        _PRODUCT,
        Field("timestamp", "time", True, f"{_WHEN} dateextraction scrapedat observedat time"),
        Field("price", "number", True, "competitorprice compprice price"),
        Field("competitor", "text", False, "competitorname competitorid seller retailer"),
        _UNITS_SOLD,
    ),
    "prices": (
        _PRODUCT,
        Field("date", "time", True, f"{_WHEN} validfrom effectivedate startdate {_WEEK}"),
        Field("price", "number", True, "listprice listedprice shelfprice sellprice retailprice unitprice"),
        Field("promotion", "flag", False, "promo onpromotion ispromo ispromotion"),
        _STORE,
        _UNITS_SOLD,
    ),
    "inventory": (
        _PRODUCT,
        Field(
            "on_hand",
            "number",
            True,
            "stock inventory stockonhand qtyonhand quantityonhand quantity qty units",
        ),
        Field("date", "time", False, f"{_WHEN} asof snapshotdate stockdate countdate"),
        _STORE,
        _UNITS_SOLD,
        *_OF_A_VARIANT,
    ),
    "products": (
        _PRODUCT,
        *_OF_A_PRODUCT,
        Field("stock", "number", mapped_only=True, incidental=True),
        *_OF_A_VARIANT,
    ),
    "relations": (
        _PRODUCT,
        Field("reference_id", "text", True, "reference referencesku referenceproductid"),
        Field("min_ratio", "number"),
        Field("max_ratio", "number"),
    ),
    "decisions": (
        _PRODUCT,
        Field("decision", "text", True),
        Field("zone", "text"),
        Field("price", "number", False, "overrideprice"),
        Field("until", "time"),
        Field("by", "text", False, "reviewer decidedby"),
        Field("note", "text", False, "comment"),
        Field("proposal", "text"),
        Field("proposed_price", "number"),
        Field("confirm", "flag", False, "confirmed"),
    ),
    "promotions": (
        _PRODUCT,
        Field("start", "time", True, "startdate from validfrom firstday starts begins"),
        Field("end", "time", True, "enddate to validto until lastday ends"),
        Field("price", "number", False, "dealprice promoprice promotionprice saleprice offerprice price"),
        Field("discount", "number", False, "discountrate discount%", is_share=True),
        Field("zone", "text", False, "pricezone store storeid"),
        Field("name", "text", False, "dealname promotionname promoname campaign"),
        Field("kind", "text", False, "type dealtype promotype promotiontype mechanic"),
        Field("funding_per_unit", "number", False, "unitfunding supplierfundingperunit"),
        Field("fixed_cost", "number", False, "fixedcosts"),
    ),
    "costs": (
        _PRODUCT,
        Field("date", "time", True, f"{_WHEN} validfrom effectivedate startdate {_WEEK}"),
        Field("unit_cost", "number", True, "cost costprice wholesaleprice purchaseprice"),
        Field("currency", "text", False, "currencycode"),
    ),
    "deliveries": (
        _PRODUCT,
        Field("date", "time", True, f"{_WHEN} deliverydate arrivaldate eta"),
        Field("quantity", "number", True, "qty units"),
        _STORE,
    ),
    "stores": (
        Field("store", "text", True, _STORE_NAMES),
        Field("zone", "text", True, "pricezone pricingzone zoneid zonename"),
    ),
    "scenario": (
        _PRODUCT,
        Field("date", "time", True, _WHEN),
        Field("price", "number", True),
        Field("competitor_price", "number", False, "minotherprice"),
        Field("promotion", "flag", False, "promo"),
        Field("zone", "text", False, f"pricezone store {_STORE_NAMES}"),
    ),
}


def plain(title: str) -> str:
    """Without case, punctuation or a unit in brackets. A percentage stays apart from an amount."""
    text = re.sub(r"[\W_]+", "", re.sub(r"\(.*?\)|\[.*?\]", "", title).casefold())
    return text + "%" * ("%" in title)
