"""Decide, per column, how a source spells its numbers and dates. What cannot be decided is refused."""

import re
from collections.abc import Mapping

from pyspark.sql import Column
from pyspark.sql import functions as F

from edf_spark.errors import InputError
from edf_spark.ingest.opening.readers import Raw
from edf_spark.ingest.platforms import platform_of
from edf_spark.ingest.values import dates, numbers, time_zones
from edf_spark.settings.inputs import InputSettings

_SAMPLE_ROWS = 5000


class Speller:
    """Looks at the first rows, and at the whole column only where those leave a doubt."""

    def __init__(self, raw: Raw, text_columns: Mapping[str, str], name: str, settings: InputSettings) -> None:
        """`text_columns` maps each number or time column that holds text to its kind."""
        self._raw, self._name, self._settings = raw, name, settings
        self._numbers = [column for column, kind in text_columns.items() if kind == "number"]
        selected = raw.rows.select(*(self._text(column).alias(column) for column in text_columns), "source")
        rows = selected.limit(_SAMPLE_ROWS).collect() if text_columns else []
        self._whole = len(rows) < _SAMPLE_ROWS
        self.sample = {
            column: {row[column].strip() for row in rows if row[column]} for column in text_columns
        }

    def spells_all(self, column: str, pattern: str) -> bool:
        """Whether the first rows all match, and a point among them is a decimal one."""
        is_matched = all(re.match(pattern, value) for value in self.sample[column])
        return is_matched and (column not in self._numbers or self.decimal_mark(column) == ".")

    def decimal_mark(self, column: str) -> str:
        if self._settings.decimal:
            return self._settings.decimal
        values = self.sample[column]
        for evidence in (values, {value for other in self._numbers for value in self.sample[other]}):
            if mark := self._winner(column, numbers.decimal_votes(evidence)):
                return mark
        if not self._whole and (not self._raw.point_is_decimal or any("," in value for value in values)):
            values = values | self._matching(column, r"^(.*\d[.,]\d.*)$")
            if mark := self._winner(column, numbers.decimal_votes(values)):
                return mark
        for value in sorted(value for value in values if re.match(numbers.AMBIGUOUS, value)):
            self._raw.require_whole(
                f"{value!r} does not show the decimal mark, and {self._name}.decimal is not set"
            )
            if "," in value or not self._raw.point_is_decimal:
                raise InputError(
                    f"{self._where(column)}: {value!r} could have a decimal mark or a thousands separator; "
                    f'set {self._name}.decimal to "." or ","'
                )
        return "."

    def date_order(self, column: str) -> str | None:
        values = self.sample[column]
        if self._name == "transactions" and values and all(map(dates.is_a_month, values)):
            raise InputError(
                f"{self._where(column)}: the sales are monthly, as in {min(values)!r}, which is too coarse to show "
                "what a week's price does: give daily or weekly sales"
            )
        if self._settings.date_order:
            return self._settings.date_order
        orders = dates.possible_orders(values)
        if orders and not self._whole:
            orders = dates.possible_orders(
                values | self._matching(column, r"(?<!\d)(\d\d?[-/.] ?\d\d?[-/.] ?\d{2,4})")
            )
        if (platform := platform_of(self._name, self._raw.header)) and platform.date_order in orders:
            return platform.date_order
        if len(orders) > 1:
            self._raw.require_whole(
                f"the new dates fit several orders, and {self._name}.date_order is not set"
            )
            example = min(value for value in values if re.match(dates.NUMERIC, value))
            raise InputError(
                f"{self._where(column)}: day and month cannot be told apart in dates such as {example!r}; "
                f"set {self._name}.date_order to {' or '.join(orders)}"
            )
        return orders[0] if orders else None

    def named_zones(self, column: str, timezone: str) -> dict[str, str]:
        """As `zone_ids`, if the first rows name a zone. Later ones may name others, as when the clocks change."""
        if not time_zones.names_a_zone(self.sample[column]):
            return {}
        return time_zones.zone_ids(
            self._matching(column, time_zones.NAMED_ZONE), timezone, self._where(column)
        )

    def _winner(self, column: str, votes: dict[str, int]) -> str | None:
        """A few stray values are rejected row by row; a real mixture has no right reading."""
        if min(votes.values()) > max(votes.values()) / 2:
            raise InputError(
                f"{self._where(column)} mixes decimal points and decimal commas: "
                f"set {self._name}.decimal, and the other rows are rejected"
            )
        return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None

    def _matching(self, column: str, pattern: str) -> set[str]:
        text = self._text(column)
        found = F.regexp_extract(text, pattern, 1)
        rows = (
            self._raw.rows.where(text.rlike(pattern)).select(found).distinct().limit(_SAMPLE_ROWS).collect()
        )
        return {row[0].strip() for row in rows}

    def _text(self, column: str) -> Column:
        """A cell that was stored as a number says nothing of how the text beside it is spelled."""
        is_spelled = self._raw.number_in(column).isNull() if column in self._numbers else F.lit(True)
        return F.when(is_spelled, F.col(column).cast("string"))

    def _where(self, column: str) -> str:
        return f"{self._raw.name}, column {self._raw.header[int(column[1:])]!r}"
