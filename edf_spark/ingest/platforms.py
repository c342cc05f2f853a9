"""The exports of selling platforms, known by their headers. Users' own mappings come first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from edf_spark.ingest.columns import FIELDS, plain
from edf_spark.ingest.product_files import PRODUCT_FILES, ProductFile

_ORDINARY_PRICES = {
    spelling
    for price in FIELDS["transactions"]
    if price.name in ("unit_price", "revenue")
    for spelling in (plain(price.name), *price.aliases.split())
}


@dataclass(frozen=True)
class Platform:
    """`titles` has each field's names, best first; a field with none of them is not read.

    With `first_row_only`, what is true of a whole order is written on its first line alone. With `is_exact`,
    the signature is of everyday words, and only the platform's own spelling of them counts. `unpaid` are statuses
    that mean no sale on this platform alone. With `has_other_lines`, a line that names no item is a fee, a sum or a
    footer. `signs` are by status, for an export whose returns have positive units: other statuses are no goods.
    """

    name: str
    signature: tuple[str, ...]
    titles: Mapping[str, tuple[str, ...]]
    first_row_only: bool = False
    is_exact: bool = False
    unpaid: tuple[str, ...] = ()
    date_order: Literal["mdy"] | None = None
    has_other_lines: bool = False
    signs: Mapping[str, int] = field(default_factory=dict)
    input: str = "transactions"
    product_file: ProductFile | None = None

    def wrote(self, header: Sequence[str]) -> bool:
        """A file of sales that also has an ordinary price column only shares some titles with the platform."""
        titles, own = set(map(plain, header)), set(map(plain, self.signature))
        is_signed = set(header) >= set(self.signature) if self.is_exact else titles >= own
        return is_signed and (bool(self.product_file) or (titles - own).isdisjoint(_ORDINARY_PRICES))

    def mapping(self, header: Sequence[str]) -> dict[str, str]:
        spelled = {plain(title): title for title in reversed(header)}
        return {
            wanted: next(
                (
                    name if name in header else spelled[plain(name)]
                    for name in names
                    if plain(name) in spelled
                ),
                "",
            )
            for wanted, names in self.titles.items()
        }


_SQUARE = {
    "revenue": ("Gross Sales",),
    "unit_price": (),
    "item_name": ("Item",),
    "variation": ("Price Point Name",),
    "modifiers": ("Modifiers Applied",),
}
_WOO = {"discount": (), "order_discount": ()}  # its line amounts are net of both already
_WOO_ORDERS = {
    "product_id": ("SKU", "Product Id"),
    "item_name": ("Item Name", "Product Name"),
    "quantity": ("Quantity", "Quantity (- Refund)"),
    "transaction_id": ("Order Number",),
    **_WOO,
}
_AMAZON = {
    "product_id": ("sku", "Merchant SKU"),
    "item_name": ("asin", "product-name", "Title"),
    "timestamp": ("purchase-date",),
    "quantity": (
        "quantity",
        "quantity-purchased",
        "quantity-shipped",
        "Shipped Quantity",
        "Dispatched Quantity",
    ),
    "revenue": ("item-price",),  # of the whole line
    "unit_price": (),
    "discount": ("item-promotion-discount", "Item Promo Discount"),
    "transaction_id": ("amazon-order-id", "order-id"),
    "line_id": ("shipment-id", "shipment-item-id"),
    "status": ("order-status", "item-status"),
    "included_tax": ("item-tax",),
}
# The first whose signature fits wrote the file, so a platform's special forms come before its usual one.
_PLATFORMS = (
    Platform(
        "Shopify",
        ("Name", "Lineitem quantity", "Lineitem price"),
        {
            "product_id": ("Lineitem sku",),
            "item_name": ("Lineitem name",),
            "timestamp": ("Created at",),
            "quantity": ("Lineitem quantity",),
            "unit_price": ("Lineitem price",),
            "discount": ("Lineitem discount",),
            "order_discount": ("Discount Amount",),
            "transaction_id": ("Name",),
            "status": ("Financial Status",),
            "order_included_tax": ("Taxes",),
            "order_total": ("Total",),
            "order_subtotal": ("Subtotal",),
            "order_shipping": ("Shipping",),
        },
        first_row_only=True,
    ),
    # In this form the gross sales are what was paid: after discounts, and with tax.
    Platform(
        "Square",
        ("Product Sales", "Gross Sales"),
        {**_SQUARE, "discount": (), "tax": (), "included_tax": ("Tax",)},
    ),
    Platform(
        "Square", ("Gross Sales", "Discounts"), {**_SQUARE, "discount": ("Discounts",), "tax": ("Tax",)}
    ),
    Platform(
        "WooCommerce",
        ("Order Number", "Item Cost (inc. tax)"),
        {
            **_WOO_ORDERS,
            "unit_price": ("Item Cost (inc. tax)",),
            "tax": (),
            "included_tax": ("Order Line Tax",),
        },
        is_exact=True,
        unpaid=("pending",),
    ),
    Platform(
        "WooCommerce",
        ("Order Number", "Item Cost"),
        {
            **_WOO_ORDERS,
            "unit_price": ("Item Cost",),
            "tax": ("Order Line Tax",),
            "order_tax": ("Order Total Tax Amount",),
        },
        unpaid=("pending",),
    ),
    Platform(
        "WooCommerce",
        ("item_sku", "item_quantity", "item_total"),
        {
            "product_id": ("item_sku",),
            "item_name": ("item_name", "item_product_id"),
            "timestamp": ("order_date", "date"),
            "quantity": ("item_quantity",),
            "revenue": ("item_total",),
            "unit_price": (),
            "tax": ("item_total_tax", "item_tax"),
            "order_tax": ("tax_total",),
            **_WOO,
        },
        unpaid=("pending",),
    ),
    Platform(
        "Etsy",
        ("Sale Date", "Listing ID", "Order ID", "Price"),
        {
            "item_name": ("Listing ID",),  # sellers reword their titles all the time
            "variation": ("Variations",),
            "timestamp": ("Sale Date",),
            "unit_price": ("Price",),
            "discount": (),
            "order_discount": ("Discount Amount",),
            "transaction_id": ("Order ID",),
            "line_id": ("Transaction ID",),
        },
        date_order="mdy",
    ),
    Platform("Amazon Seller Central", ("purchase-date", "sku", "item-price"), _AMAZON, is_exact=True),
    Platform("Amazon Seller Central", ("Amazon Order Id", "Merchant SKU", "Item Price"), _AMAZON),
    Platform(
        "Amazon Seller Central",
        ("date/time", "settlement id", "type", "product sales"),
        {
            "timestamp": ("date/time",),
            "revenue": ("product sales",),
            "unit_price": (),
            "item_name": (),
            "discount": ("promotional rebates",),
            "discount_tax": ("promotional rebates tax",),
            "shipping": ("shipping credits", "postage credits"),
            "tax": ("product sales tax",),
            "status": ("type",),
            "line_id": ("type",),
        },
        signs={"order": 1, "refund": -1},
    ),
    Platform(
        "eBay",
        ("Sales Record Number", "Item Number", "Sold For"),
        {
            "product_id": ("Custom Label",),
            "item_name": ("Item Title", "Item Number"),
            "variation": ("Variation Details",),
            "timestamp": ("Sale Date",),
            "unit_price": ("Sold For",),
            "transaction_id": ("Order Number", "Sales Record Number"),
            "line_id": ("Transaction ID",),
        },
        first_row_only=True,
        has_other_lines=True,
    ),
    Platform(
        "Toast",
        ("Menu Item", "Gross Price", "Net Price", "Qty"),
        {
            "item_name": ("Menu Item",),
            "timestamp": ("Order Date", "Sent Date"),
            "revenue": ("Net Price",),  # of the whole line, after its discount
            "unit_price": (),
            "discount": (),
            "tax": ("Tax",),
            "line_id": ("Item Selection Id",),
        },
        date_order="mdy",
    ),
)


def _as_input(file: ProductFile, signature: tuple[str, ...], name: str) -> Platform:
    titles = {**file.titles, "name": file.titles["item_name"], "on_hand": file.titles["stock"]}
    own = {known.name: titles[known.name] for known in FIELDS[name] if known.name in titles}
    return Platform(file.name, signature, own, input=name, product_file=file)


_OF_PRODUCTS = tuple(
    _as_input(file, signature, name)
    for file in PRODUCT_FILES.values()
    for signature in file.signatures
    for name in ("products", "inventory")
)


def platform_of(name: str, header: Sequence[str]) -> Platform | None:
    return next((p for p in (*_PLATFORMS, *_OF_PRODUCTS) if p.input == name and p.wrote(header)), None)
