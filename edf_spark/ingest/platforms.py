"""The exports of selling platforms, known by their headers. Users' own mappings come first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from edf_spark.ingest.columns import FIELDS, plain

_ORDINARY_PRICES = {
    spelling
    for field in FIELDS["transactions"]
    if field.name in ("unit_price", "revenue")
    for spelling in (plain(field.name), *field.aliases.split())
}


@dataclass(frozen=True)
class Platform:
    """`titles` has each field's names, best first; a field with none of them is not read.

    With `first_row_only`, what is true of a whole order is written on its first line alone. With `is_exact`,
    the signature is of everyday words, and only the platform's own spelling of them counts. `unpaid` are statuses
    that mean no sale on this platform alone.
    """

    name: str
    signature: tuple[str, ...]
    titles: Mapping[str, tuple[str, ...]]
    first_row_only: bool = False
    is_exact: bool = False
    unpaid: tuple[str, ...] = ()
    date_order: Literal["mdy"] | None = None
    input: str = "transactions"

    def wrote(self, header: Sequence[str]) -> bool:
        """A file that also has an ordinary price column only shares some titles with the platform."""
        titles, own = set(map(plain, header)), set(map(plain, self.signature))
        is_signed = set(header) >= set(self.signature) if self.is_exact else titles >= own
        return is_signed and (titles - own).isdisjoint(_ORDINARY_PRICES)

    def mapping(self, header: Sequence[str]) -> dict[str, str]:
        spelled = {plain(title): title for title in reversed(header)}
        return {
            field: next(
                (
                    name if name in header else spelled[plain(name)]
                    for name in names
                    if plain(name) in spelled
                ),
                "",
            )
            for field, names in self.titles.items()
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
_SHOPIFY_PRODUCTS = {
    "product_id": ("Variant SKU", "SKU"),
    "parent_id": ("Handle", "URL handle"),
    "name": ("Title",),
    "brand": ("Vendor",),
    "category": ("Product Category", "Type"),
    "unit_cost": ("Cost per item",),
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
    Platform("Shopify", ("Handle", "Variant SKU", "Variant Price"), _SHOPIFY_PRODUCTS, input="products"),
    Platform("Shopify", ("URL handle", "SKU", "Price"), _SHOPIFY_PRODUCTS, input="products"),
)


def platform_of(name: str, header: Sequence[str]) -> Platform | None:
    return next((p for p in _PLATFORMS if p.input == name and p.wrote(header)), None)
