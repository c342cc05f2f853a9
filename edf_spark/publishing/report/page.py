"""Put the report's data, style and script into one HTML file."""

import json
import math
from base64 import b64encode
from datetime import date
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment

from edf_spark.engines.engine import Engine, Rows
from edf_spark.engines.opening import StoredRun
from edf_spark.errors import InputError
from edf_spark.publishing.price_test import stored_gains
from edf_spark.publishing.report.catalog import catalog_summary, product_rows, product_table
from edf_spark.publishing.report.deals import promotions
from edf_spark.publishing.report.details import add_override_limits, product_details, recent_weeks
from edf_spark.publishing.report.goals import steering
from edf_spark.records.key import CHAIN, ItemKey
from edf_spark.runtime.output import replacing

_CATEGORIES = 200
_SCRIPTS = (
    "dom.js",
    "charts.js",
    "price_test.js",
    "scorecard.js",
    "goals.js",
    "grid.js",
    "deals.js",
    "decisions.js",
    "changes.js",
    "catalog.js",
    "product.js",
    "main.js",
)


def write_page(stored: StoredRun, path: Path) -> Path:
    engine, fits, context = stored.fits(stored.run.parsed_settings())
    rows, limits = product_rows(stored), stored.settings.report
    table = product_table(rows, limits.table_products)
    detailed = [ItemKey(row["id"], row["zone"] or CHAIN) for row in table[: limits.detail_products]]
    chosen = engine.collect(fits[fits["product_id"].isin([item.product_id for item in detailed])])
    add_override_limits(table, stored, engine, fits)
    data = {
        **catalog_summary(stored, rows, context),
        **_test_results(stored, engine, fits),
        "steering": steering(stored, rows, engine, fits, context),
        "promotions": promotions(stored.reader),
        "table": {"columns": list(table[0]), "rows": [list(row.values()) for row in table]},
        "weeks": recent_weeks(stored, table),
        "details": product_details(stored, chosen, detailed, context),
    }
    with replacing(path) as file:
        file.write(render(data))
    return path.absolute()


def _test_results(stored: StoredRun, engine: Engine, fits: Rows) -> dict[str, Any]:
    try:
        return {
            "realised": [vars(row) for row in stored_gains(stored, engine, fits)][:_CATEGORIES],
            "untested": None,
        }
    except InputError as error:
        why = (
            f"The test has no result: {error}."
            if stored.run.test
            else None
            if stored.run.waves
            else "No test is running, so the gain is an untested estimate."
        )
        return {"realised": [], "untested": why}


def render(data: dict[str, Any]) -> str:
    """Users' text reaches the page only as JSON, and the script sets it only as text."""
    script = '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    environment = Environment(autoescape=True)
    environment.policies["json.dumps_function"] = json.dumps
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_asset("page.html")).render(
        data=_plain(data),
        style=_asset("style.css"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _plain(value: Any) -> Any:
    """What JSON can hold, with no more digits than the page shows."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return round(float(value), 4 if abs(value) >= 1 else 6) if math.isfinite(value) else None
    return value.isoformat() if isinstance(value, date) else value
