"""The command line's grammar. It imports nothing heavy, so that `--help` and mistakes answer at once."""

import argparse
from importlib.metadata import PackageNotFoundError, version

INPUT_FLAGS = {
    "transactions": "sales lines: product_id, timestamp, quantity, and unit_price or revenue",
    "competitors": "competitor prices: product_id, timestamp, price",
    "prices": "listed prices: product_id, date, price",
    "inventory": "stock counts: product_id, on_hand",
    "products": "descriptions, costs and price limits: product_id, ...",
    "deliveries": "scheduled deliveries: product_id, date, quantity",
    "stores": "price zones: store, zone",
    "costs": "unit costs from a day on, past or future: product_id, date, unit_cost",
    "relations": "bounds on a price over another's: product_id, reference_id, min_ratio, max_ratio",
}
CATALOG_FORMATS = ("shopify", "woocommerce", "square")
_WAREHOUSE = "a folder, URI or catalog schema that holds the Delta tables"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="edf",
        description="Price elasticities, demand forecasts and weekly price plans for a retail catalog.",
        epilog="Exit status: 0 done, 2 bad input or settings, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"edf-spark {_version()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, doc: str, *, needs_warehouse: bool = True, reads_run: bool = False
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=doc, description=doc, allow_abbrev=False)
        sub.add_argument("--warehouse", metavar="W", required=needs_warehouse, help=_WAREHOUSE)
        sub.add_argument("--config", metavar="FILE", help="settings in TOML")
        sub.add_argument(
            "--set", metavar="KEY=VALUE", action="append", default=[], help="one setting, over the file"
        )
        if reads_run:
            sub.add_argument("--run-id", help="the run to read (default: the latest finished one)")
        return sub

    command("demo", "run the whole job on a simulated shop, and write its report", needs_warehouse=False)
    run = command("run", "load inputs, fit models, plan prices and publish them")
    _add_inputs(run)
    run.add_argument("--refit", action="store_true", help="fit every product from scratch, and update none")
    check = command(
        "check",
        "read the inputs and say what a run would make of them; writes nothing",
        needs_warehouse=False,
    )
    _add_inputs(check)
    plan = command(
        "plan", "plan and publish again with other settings, decisions or deals, without refitting"
    )
    for sub in (run, check, plan):
        sub.add_argument(
            "--promotions",
            metavar="SRC",
            action=_Once,
            help="past and coming deals: product_id, start, end, and price or discount",
        )
    for sub in (run, plan):
        sub.add_argument(
            "--decisions",
            metavar="SRC",
            action=_Once,
            help="product_id, decision [, zone, price, until, by, note]",
        )

    sub = command(
        "whatif", "try other rules, competitor prices or targets; publishes nothing", reads_run=True
    )
    sub.add_argument("--competitor-change", type=float, default=0.0, metavar="FRACTION", help="such as -0.05")
    sub.add_argument(
        "--competitors", metavar="SRC", help="competitor prices to assume; each product's last day counts"
    )
    sub.add_argument(
        "--sell-through",
        type=_shares,
        default=(),
        metavar="A,B,...",
        help="targets to sweep, such as 0.4,0.6",
    )
    sub.add_argument(
        "--product", action="append", default=[], metavar="ID", help="only this product; may be repeated"
    )
    sub.add_argument(
        "--frontier",
        choices=("units", "revenue", "price"),
        help="profit against a goal for this, with the setting that gives each point",
    )
    sub.add_argument("--output", metavar="FILE.csv", help="write each product's plan, or each point")

    sub = command("forecast", "demand and revenue at the prices of a scenario", reads_run=True)
    sub.add_argument(
        "--scenario", metavar="SRC", required=True, help="product_id, date, price [, zone, competitor_price]"
    )
    sub.add_argument("--output", metavar="FILE.csv", required=True)

    sub = command("promotions", "what each past deal earned, or the best calendar of deals", reads_run=True)
    sub.add_argument(
        "--propose", action="store_true", help="the calendar, which is never published by itself"
    )
    sub.add_argument(
        "--output",
        metavar="FILE",
        help="xlsx or CSV; default: promotions.xlsx, or calendar.xlsx with --propose",
    )

    command("backtest", "score forecasts from past origins against what was sold")
    command("power", "the smallest gain and elasticity that a price test could detect")
    sub = command("evaluate", "the gain that a price test really earned", reads_run=True)
    sub.add_argument(
        "--round", type=_count, metavar="N", help="default: the latest that has ended, or else the first"
    )

    sub = command("report", "write the HTML report", reads_run=True)
    sub.add_argument("--output", metavar="FILE.html", default="report.html", help="default: %(default)s")
    sub = command("export", "write current_prices as CSV, or as a file for the shop's platform")
    sub.add_argument("--output", metavar="FILE", default="current_prices.csv", help="default: %(default)s")
    formats = ("csv", *CATALOG_FORMATS, "amazon", "google")
    sub.add_argument("--format", choices=formats, default="csv", help="default: %(default)s")
    sub.add_argument("--catalog", metavar="FILE", help="the product file of Shopify, WooCommerce or Square")
    sub.add_argument("--date", help="the day whose prices a file to upload holds (default: today)")
    sub.add_argument("--zone", help="only this zone's prices")
    sub.add_argument("--currency", metavar="CODE", help="for Google; default: that of the sales")
    sub.add_argument("--changes", action="store_true", help="only the prices to change now")
    sub = command("review", "write a sheet of the changes that wait for a decision")
    sub.add_argument(
        "--output", metavar="FILE", default="review.xlsx", help="xlsx or CSV; default: %(default)s"
    )
    sub = command("publish", "put an earlier or withheld run's prices in current_prices")
    sub.add_argument("--run-id", required=True)
    sub = command("maintain", "drop old runs and compact the tables")
    sub.add_argument(
        "--keep-days", type=_count, metavar="N", help="keep runs this recent (90 if neither flag is given)"
    )
    sub.add_argument("--keep-runs", type=_count, metavar="N", help="keep this many of the latest runs")
    return parser


def _add_inputs(command: argparse.ArgumentParser) -> None:
    about = "A CSV, Parquet, JSON Lines or xlsx file, folder or glob, a Delta path, or a catalog table."
    inputs = command.add_argument_group("inputs", f"{about} One left out is what the warehouse holds.")
    for name, doc in INPUT_FLAGS.items():
        inputs.add_argument(f"--{name}", metavar="SRC", help=doc, action=_Once)
    command.add_argument(
        "--as-of", metavar="DATE", help="last day of history (default: the last with a sale)"
    )


class _Once(argparse.Action):
    """argparse would keep the last of two sources, and silently drop the first."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option: str | None = None,
    ) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{option} is given twice: name a folder or a quoted glob to read several files")
        setattr(namespace, self.dest, values)


def _shares(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError("write shares with commas between them, such as 0.4,0.6") from None


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError("must be a whole number, 0 or more")
    return int(text)


def _version() -> str:
    try:
        return version("edf-spark")
    except PackageNotFoundError:  # submitted with --py-files
        return "(not installed)"
