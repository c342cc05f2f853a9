"""Write conf/default.toml and the reference pages from the declarations: `python -m scripts.reference`."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from edf_spark import Settings
from edf_spark.settings.inputs import InputSettings
from edf_spark.settings.pricing import RuleSettings
from edf_spark.warehouse.all_tables import ALL_TABLES
from edf_spark.warehouse.result_tables import CURRENT_PRICES, DEAL_CALENDAR

ROOT = Path(__file__).parents[1]
_MADE = "Made from the declarations by `python -m scripts.reference`."
_SHARED = {field.name for field in fields(InputSettings)}
_SETTINGS_INTRO = f"""# Settings

Settings come from the defaults, then `--config FILE`, then each `--set section.key=value`. A `--set` value is
TOML, and a bare word is a string. `none` unsets an optional setting. An unknown key is refused, with the
nearest known one. [conf/default.toml](../../conf/default.toml) is a file to copy and edit.

`edf run` and `edf check` start from the defaults each time. The commands that plan, forecast, value or report
start from the settings of the run that they read. [Commands](commands.md#environment) lists
the environment variables.

<!-- {_MADE} -->
"""
_TABLES_INTRO = f"""# Tables

Each is a Delta table at `W/<table>`, or in the catalog schema `W`. All stay on Delta reader version 1, so any
engine reads them. Result tables hold the rows of every run, so join them to `runs` with
`status = 'succeeded'`; `current_prices` and `decisions` need no join. A table with no `run_id`, such as `past_deals`
or `backtests`, holds only its command's last answer.
The manual has [example SQL](../review-and-publish.md#read-the-tables-with-sql).
Tables named `staged_*` are internal, and may change.

<!-- {_MADE} -->
"""


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{}"
    return json.dumps("none" if value is None else value)


def _sections() -> Iterator[tuple[Field[Any], Any]]:
    return ((section, getattr(Settings(), section.name)) for section in fields(Settings))


def default_toml() -> str:
    lines = ['# Every setting at its default; "none" means unset.', f"# {_MADE}"]
    for section, values in _sections():
        lines += ["", f"# {section.metadata['doc']}", f"[{section.name}]"]
        for field in fields(values):
            if field.name not in _SHARED or section.name == "transactions":
                lines += textwrap.wrap(
                    field.metadata["doc"], 108, initial_indent="# ", subsequent_indent="# "
                )
                lines.append(f"{field.name} = {_toml(getattr(values, field.name))}")
        if isinstance(values, InputSettings) and section.name != "transactions":
            lines.append("# Takes the keys of [transactions] from columns to max_rejected_share.")
    return "\n".join(lines) + "\n"


def settings_page() -> str:
    def table(title: str, about: str, values: Any, left_out: set[str]) -> str:
        rows = [
            f"| `{field.name}` | `{_toml(getattr(values, field.name))}` | {field.metadata['doc']} |"
            for field in fields(values)
            if field.name not in left_out
        ]
        head = [f"## {title}", "", about, "", "| Key | Default | Meaning |", "| --- | --- | --- |"]
        return "\n".join([*head, *rows, ""]) if rows else ""

    inputs = ", ".join(
        f"`{section.name}`" for section, values in _sections() if isinstance(values, InputSettings)
    )
    parts = [
        _SETTINGS_INTRO,
        table("Every input", f"These keys exist in each of {inputs}.", InputSettings(), set()),
    ]
    for section, values in _sections():
        about = section.metadata["doc"]
        if isinstance(values, RuleSettings):
            about += f" Keys up to `{fields(RuleSettings)[-1].name}` can also be"
            about += " [set by category or product](../set-prices.md#rules)."
        parts.append(table(section.name, about, values, _SHARED))
    return "\n".join(filter(None, parts))


def tables_page() -> str:
    parts = [_TABLES_INTRO]
    for table in ALL_TABLES:
        if twin := {CURRENT_PRICES.name: "price_recommendations", DEAL_CALENDAR.name: "past_deals"}.get(
            table.name
        ):
            parts.append(f"## {table.name}\n\n{table.doc} It has the columns of `{twin}`.\n")
        elif not table.name.startswith("staged_"):
            rows = "".join(
                f"| `{column.name}` | `{column.type.lower()}` | {column.doc} |\n" for column in table.columns
            )
            parts.append(
                f"## {table.name}\n\n{table.doc}\n\n| Column | Type | Meaning |\n| --- | --- | --- |\n{rows}"
            )
    return "\n".join(parts)


PAGES = {
    "conf/default.toml": default_toml,
    "docs/reference/settings.md": settings_page,
    "docs/reference/tables.md": tables_page,
}

if __name__ == "__main__":
    for path, make in PAGES.items():
        (ROOT / path).write_text(make(), encoding="utf-8")
