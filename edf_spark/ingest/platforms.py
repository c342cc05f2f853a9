"""The order exports of selling platforms, known by their headers. Users' own mappings come first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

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
    the signature is of everyday words, and only the platform's own spelling of them counts.
    """

    name: str
    signature: tuple[str, ...]
    titles: Mapping[str, tuple[str, ...]]
    first_row_only: bool = False
    is_exact: bool = False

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
        ("Gross Sales", "Discounts"),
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
        is_exact=True,
    ),
)


def platform_of(name: str, header: Sequence[str]) -> Platform | None:
    return next((p for p in _PLATFORMS if name == "transactions" and p.wrote(header)), None)
