"""The order exports of selling platforms, known by their headers. Users' own mappings come first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edf_spark.ingest.columns import plain


@dataclass(frozen=True)
class Platform:
    """`titles` has each field's names, best first; a field with none of them is not read.

    With `first_row_only`, what is true of a whole order is written on its first line alone.
    """

    name: str
    signature: tuple[str, ...]
    titles: Mapping[str, tuple[str, ...]]
    first_row_only: bool = False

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


_WOO = {"discount": (), "order_discount": ()}  # its line amounts are net of both already
_PLATFORMS = (
    Platform(
        "Shopify",
        ("Name", "Lineitem quantity", "Lineitem price"),
        {
            "product_id": ("Lineitem sku",),
            "timestamp": ("Created at",),
            "quantity": ("Lineitem quantity",),
            "unit_price": ("Lineitem price",),
            "discount": ("Lineitem discount",),
            "order_discount": ("Discount Amount",),
            "transaction_id": ("Name",),
            "status": ("Financial Status",),
        },
        first_row_only=True,
    ),
    Platform(
        "Square",
        ("Qty", "Gross Sales", "Discounts"),
        {"revenue": ("Gross Sales",), "unit_price": (), "discount": ("Discounts",)},
    ),
    Platform(
        "WooCommerce",
        ("Order Number", "Item Cost"),
        {
            "product_id": ("SKU", "Product Id"),
            "quantity": ("Quantity", "Quantity (- Refund)"),
            "unit_price": ("Item Cost",),
            "transaction_id": ("Order Number",),
            **_WOO,
        },
    ),
    Platform(
        "WooCommerce",
        ("item_sku", "item_quantity", "item_total"),
        {
            "product_id": ("item_sku",),
            "timestamp": ("order_date", "date"),
            "quantity": ("item_quantity",),
            "revenue": ("item_total",),
            "unit_price": (),
            **_WOO,
        },
    ),
    Platform(
        "Amazon Seller Central",
        ("purchase-date", "sku", "item-price"),
        {
            "timestamp": ("purchase-date",),
            "quantity": ("quantity", "quantity-purchased", "quantity-shipped"),
            "revenue": ("item-price",),  # of the whole line
            "unit_price": (),
            "discount": ("item-promotion-discount",),
            "transaction_id": ("amazon-order-id", "order-id"),
            "status": ("order-status", "item-status"),
        },
    ),
)


def platform_of(name: str, header: Sequence[str]) -> Platform | None:
    titles = set(map(plain, header)) if name == "transactions" else set()
    return next(
        (platform for platform in _PLATFORMS if titles.issuperset(map(plain, platform.signature))), None
    )
