"""The tables that hold users' inputs, and the record of loading them."""

from edf_spark.deals.listed import LISTED_COLUMNS
from edf_spark.pricing.product import Product
from edf_spark.records.schema import PRODUCT_ID, RUN_ID, Column, Table, columns_of

_DATE = Column("date", "DATE", "The day in the retailer's time zone.")
_TIMESTAMP = Column("timestamp", "TIMESTAMP", "The instant. A bare date is the retailer's midnight.")
_SOURCE = Column("source", "STRING", "The file or table that the row came from.")
_STORE = Column("store", "STRING", "The store, channel or site; null for the whole chain.")

TRANSACTIONS = Table(
    "transactions",
    "One row per line of a sale, cancellation or return.",
    (
        PRODUCT_ID,
        _TIMESTAMP,
        _DATE,
        Column("quantity", "DOUBLE", "Units; negative for a cancellation or return."),
        Column(
            "unit_price",
            "DOUBLE",
            "Price paid per unit, net of the discount. Null with no units, or with `priced_by_list`.",
        ),
        Column("discount", "DOUBLE", "Amount taken off the line, already reflected in `unit_price`."),
        Column("transaction_id", "STRING", "The order or receipt, where given."),
        _SOURCE,
        Column("promotion", "BOOLEAN", "Whether the line was sold on promotion; null where not given."),
        Column(
            "store",
            "STRING",
            "The store, channel or site: empty for a blank cell, and null with no such column.",
        ),
        Column("currency", "STRING", "From its column, or from the sign on the price; null where not given."),
        Column(
            "status", "STRING", "The order's status, where given. A cancelled order's lines have no units."
        ),
        Column(
            "line_id",
            "STRING",
            "What tells the lines of one order apart, such as a shipment; null if not given.",
        ),
        Column("unit_cost", "DOUBLE", "The cost of one unit then; null where not given."),
        Column(
            "tax_rate",
            "DOUBLE",
            "The tax in `unit_price`, as a fraction of the net price; null where not given.",
        ),
        Column(
            "fee_rate", "DOUBLE", "The line's fees, as a fraction of what was paid; null where not given."
        ),
    ),
)

COMPETITORS = Table(
    "competitors",
    "One row per competitor price seen.",
    (
        PRODUCT_ID,
        _TIMESTAMP,
        _DATE,
        Column("price", "DOUBLE", "The competitor's price."),
        Column("competitor", "STRING", "The competitor, where given."),
        _SOURCE,
    ),
)

PRICES = Table(
    "prices",
    "One row per product, store and day on which a listed price starts.",
    (
        PRODUCT_ID,
        _DATE,
        Column("price", "DOUBLE", "The listed price from that day on."),
        Column("promotion", "BOOLEAN", "Whether a promotion runs from that day on; null where not given."),
        _SOURCE,
        _STORE,
    ),
)

INVENTORY = Table(
    "inventory",
    "One row per product, store and stock count.",
    (
        PRODUCT_ID,
        Column("date", "DATE", "The day of the count; null for an undated count of today's stock."),
        Column("on_hand", "DOUBLE", "Units in stock at the end of that day."),
        _SOURCE,
        _STORE,
    ),
)

DELIVERIES = Table(
    "deliveries",
    "One row per scheduled delivery.",
    (PRODUCT_ID, _DATE, Column("quantity", "DOUBLE", "Units that arrive."), _STORE),
)

# Not `costs` or `stores`: a schema that the job shares is too likely to have tables of those names.
COSTS = Table(
    "dated_costs",
    "One row per product and day on which a cost starts.",
    (
        PRODUCT_ID,
        _DATE,
        Column("unit_cost", "DOUBLE", "The cost of one unit from that day on."),
        Column("currency", "STRING", "From its column, or from the sign on the cost; null where not given."),
        _SOURCE,
    ),
)

RELATIONS = Table(
    "price_relations",
    "One row per bound on a product's price over another's.",
    (
        PRODUCT_ID,
        Column("reference_id", "STRING", "The other product."),
        Column("min_ratio", "DOUBLE", "The least ratio; null for none."),
        Column("max_ratio", "DOUBLE", "The most; null for none."),
        _SOURCE,
    ),
)

STORES = Table(
    "store_zones",
    "One row per store with a price zone.",
    (
        Column("store", "STRING", "The store."),
        Column("zone", "STRING", "The stores that share its prices."),
        _SOURCE,
    ),
)

LISTED_DEALS = Table(
    "listed_deals", "One row per deal of `--promotions`; a null `zone` is every zone.", LISTED_COLUMNS
)

PRODUCTS = Table("products", "One row per described product.", columns_of(Product))

LOADS = Table(
    "loads",
    "One row per run and input given, written before the input's table changes.",
    (
        RUN_ID,
        Column("input", "STRING", "Which input."),
        Column("source", "STRING", "The file, folder, glob or table that was given."),
        Column("files", "MAP<STRING, STRING>", "Each file's fingerprint, and its name in `source` columns."),
        Column("first_changed_date", "DATE", "The earliest day whose rows the load changed; null for none."),
    ),
)

REJECTED_ROWS = Table(
    "rejected_rows",
    "One row per input row that could not be used.",
    (
        RUN_ID,
        Column("input", "STRING", "Which input."),
        _SOURCE,
        Column("reason", "STRING", "The column and the cause."),
        Column("row", "STRING", "The cells that the job reads, as JSON. Of a damaged line, only its date."),
    ),
)

INPUTS = {
    table.name: table for table in (TRANSACTIONS, COMPETITORS, PRICES, INVENTORY, PRODUCTS, DELIVERIES)
} | {"stores": STORES, "costs": COSTS, "relations": RELATIONS}
ONE_ROW_PER = {
    "prices": ["product_id", "store", "date"],
    "inventory": ["product_id", "store", "date"],
    "products": ["product_id"],
    "stores": ["store"],
    "costs": ["product_id", "date"],
}
