"""Refuse a load that gives stored rows another store or date. It would add them again, not restate them."""

from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.errors import SettingsError
from edf_spark.ingest.matching import dates_week_ends
from edf_spark.ingest.staging import Staged
from edf_spark.settings.inputs import InputSettings


def refuse_renamed_rows(
    stored: DataFrame, staged: Staged, settings: InputSettings, before: Mapping[str, Any]
) -> None:
    """`before` are the settings that this input was last loaded with."""
    name, source = staged.opened.name, staged.opened.source
    if staged.rows is None or not staged.tallies:
        return
    again = f"or load all of it again with {name}.complete=true"
    if settings.columns.get("store") != before.get("columns", {}).get("store") and {"store", "source"} <= set(
        stored.columns
    ):
        own = stored.where(F.col("source").isin(*{part.source for part in staged.tallies}))
        if "date" in stored.columns:
            own = own.where(F.isnull("date") | F.col("date").isin(*{part.date for part in staged.tallies}))
        old, new = _values(own, "store"), _values(staged.rows, "store")
        if old - new and new - old:
            raise SettingsError(
                f"{name}.columns.store has changed, so {source} would be counted under both its old and its new "
                f"stores: set it back, {again}"
            )
    is_weekly = (settings.week_ending, before.get("week_ending")) != (None, None) or any(
        dates_week_ends(name, part.header, settings) for part in staged.opened.parts
    )
    if is_weekly and "date" in stored.columns:
        old, new = (
            _values(stored, "weekday(date)"),
            {part.date.weekday() for part in staged.tallies if part.date},
        )
        if len(old) == len(new) == 1 and (min(old) - min(new)) % 7 in (1, 6):
            raise SettingsError(
                f"{source}: its weeks are dated six days from the stored ones, so they would not line up. Set "
                f"{name}.week_ending={str((min(new) - min(old)) % 7 == 6).lower()} to read them as before, {again}"
            )


def _values(rows: DataFrame, expression: str) -> set[Any]:
    return set(rows.selectExpr(f"collect_set({expression})").collect()[0][0])
