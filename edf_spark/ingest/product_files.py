"""The platforms' own product files. One declaration serves `--products`, `--inventory` and `--catalog`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

OPTIONS = ("variation", "variation_2", "variation_3")
NO_OPTION = "Default Title"  # what Shopify calls the only variant of a product
ESCAPE = "^'"  # exports put it before a SKU that a spreadsheet would take for a number or a formula


@dataclass(frozen=True)
class ProductFile:
    """`titles` has each field's names, best first. A file with all the titles of one of the `signatures` is one.

    A row with no SKU goes by the name that its sales have: its title, then `before_options`, then its options.
    """

    name: str
    signatures: tuple[tuple[str, ...], ...]
    titles: Mapping[str, tuple[str, ...]]
    before_options: str = " / "

    def title_of(self, item_name: str, options: Sequence[str]) -> str:
        chosen = " / ".join(option for option in options if option not in ("", NO_OPTION))
        return self.before_options.join(filter(None, [item_name, chosen]))


STOCK_BY_LOCATION = "Current Quantity"  # followed by each location's name
PRODUCT_FILES = {
    "shopify": ProductFile(
        "Shopify",
        (("Handle", "Variant SKU", "Variant Price"), ("URL handle", "SKU", "Price")),
        {
            "product_id": ("Variant SKU", "SKU"),
            "parent_id": ("Handle", "URL handle"),
            "item_name": ("Title",),
            **{field: (f"Option{number} Value",) for number, field in enumerate(OPTIONS, 1)},
            "brand": ("Vendor",),
            "category": ("Product Category", "Type"),
            "unit_cost": ("Cost per item",),
            "stock": ("Variant Inventory Qty", "Inventory quantity"),
            "stock_tracker": ("Variant Inventory Tracker", "Inventory tracker"),
            "price": ("Variant Price", "Price"),
            "compare_at_price": ("Variant Compare At Price", "Compare-at price"),
            "taxable": ("Variant Taxable", "Charge tax"),
        },
        before_options=" - ",
    ),
    "woocommerce": ProductFile(
        "WooCommerce",
        (("ID", "Type", "Regular price"),),
        {
            "product_id": ("SKU",),
            "platform_id": ("ID",),
            "parent_id": ("Parent",),  # its SKU, or else "id:" and its ID
            "item_name": ("Name",),
            "brand": ("Brands",),
            "category": ("Categories",),
            "unit_cost": ("Cost of goods", "Meta: _wc_cog_cost"),
            "stock": ("Stock",),
            "price": ("Regular price",),
            "sale_price": ("Sale price",),
            "sale_starts": ("Date sale price starts",),
            "sale_ends": ("Date sale price ends",),
            "taxable": ("Tax status",),
        },
    ),
    "square": ProductFile(
        "Square",
        (("Token", "Item Name", "Variation Name"),),
        {
            "product_id": ("SKU",),
            "platform_id": ("Token",),
            "item_name": ("Item Name",),
            "variation": ("Variation Name",),
            "category": ("Reporting Category", "Category", "Categories"),
            "unit_cost": ("Default Unit Cost",),
            "stock": (STOCK_BY_LOCATION,),
            "price": ("Price",),
            "sale_price": ("Online Sale Price",),
        },
    ),
}
