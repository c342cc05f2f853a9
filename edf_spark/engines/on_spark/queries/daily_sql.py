"""The query behind `daily_sales`, as named steps.

The inputs are shuffled once, by product, and give at most one row per item and day. Prices are carried along those
sparse rows, and only then is each spread over the days until the next. The stored rows of the day before `first` seed
the carried values, so any tail of the table can be rebuilt alone.
"""

from datetime import date, timedelta

from edf_spark.demand.calendar import holidays_between, weekend_days
from edf_spark.engines.on_spark.queries.zones import Zoned
from edf_spark.records.key import ITEM_SQL
from edf_spark.settings.demand import CalendarSettings
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.daily_table import FROM_LINES
from edf_spark.warehouse.sql import quote_date

# Not by zone as well: where that is a constant, Spark would shuffle again before every step.
_BY_PRODUCT = "/*+ REPARTITION(product_id) */"
_SOLD = {"price": "double", "quantity": "double", "unit_price": "double", "promotion": "boolean"}
_SOLD |= dict.fromkeys(FROM_LINES, "double")
_GIVEN = {
    "listing": "double",
    "flag": "int",
    "on_hand": "double",
    "seed_price": "double",
    "seed_other": "double",
    "seed_seen": "date",
}
_KEPT = ", ".join(f"max({name}) AS {name}" for name in _GIVEN)
_MEANS = ", ".join(f"avg({name}) AS {name}" for name in FROM_LINES)
_BY_DAY = f"PARTITION BY {ITEM_SQL} ORDER BY date"
_SO_FAR = f"IGNORE NULLS OVER ({_BY_DAY} ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW)"


def daily_sales_query(zoned: Zoned, stored: str, first: date, last: date, settings: Settings) -> str:
    """Rows from `first` to `last`. `stored` is the SQL for `daily_sales` as it stands."""
    span = f"date BETWEEN {quote_date(first)} AND {quote_date(last)}"
    steps = {
        "seed": f"SELECT * FROM {stored} WHERE date = {quote_date(first - timedelta(1))}",
        "quotes": _quotes(zoned.quotes(), span),
        "events": _events(zoned, first, last, span),
        "price_points": _price_points(),
        "days": _days(),
        "priced": _priced(last),
        "compared": _compared(settings.competitors.max_ratio),
        "carried": _carried(),
        "spread": _spread(first, settings.competitors.max_age_days),
    }
    named = ",\n".join(f"{name} AS ({query})" for name, query in steps.items())
    return f"WITH {named}\n{_daily_rows(first, last, settings.calendar)}"


def _rounded(expression: str) -> str:
    """To a millionth, so that the order of a sum cannot show. `round` is far slower."""
    return f"rint(({expression}) * 1e6) / 1e6"


def _events(zoned: Zoned, first: date, last: date, span: str) -> str:
    """All inputs in the same columns. A promotion flag that is not given is -1, so that it ends the one before."""

    def rows(source: str, **given: str) -> str:
        values = (
            f"{given.get(name, f'CAST(NULL AS {kind})')} AS {name}" for name, kind in (_SOLD | _GIVEN).items()
        )
        return f"SELECT {ITEM_SQL}, date, {', '.join(values)} FROM {source}"

    flag = "coalesce(int(promotion), -1)"
    seeds = {"seed_price": "retail_price", "seed_other": "min_other_price", "seed_seen": "other_price_date"}
    parts = (
        rows(
            f"{zoned.sales()} WHERE {span} AND (quantity <> 0 OR promotion IS NOT NULL)",
            **{name: name for name in _SOLD},
        ),
        rows(f"{zoned.listings(first, last)} WHERE {span}", listing="price", flag=flag),
        rows(f"{zoned.counts(first, last)} WHERE {span}", on_hand="on_hand"),
        rows(f"{zoned.quotes()} WHERE {span}"),
        rows("seed", listing="listed_price", flag=flag, **seeds),
    )
    return f"SELECT {_BY_PRODUCT} * FROM ({' UNION ALL '.join(parts)})"


def _price_points() -> str:
    """A negative line cancels units of the same day and price."""
    return f"""
        SELECT {ITEM_SQL}, date, price, sum(quantity) AS net, sum(quantity * unit_price) AS earned,
               sum(greatest(-quantity, 0)) AS taken_back,
               count_if(quantity > 0) AS lines, sum(int(promotion) * 2 - 1) AS promoted, {_KEPT}, {_MEANS}
        FROM events GROUP BY ALL"""


def _days() -> str:
    """`lines + price / (1 + price)` orders by lines and then price; a struct would force a sort."""
    return f"""
        SELECT {ITEM_SQL}, date,
               sum(if(sold, net, 0)) AS units, sum(if(sold, earned, NULL)) AS revenue,
               sum(greatest(-net, 0)) AS returned_units, sum(if(sold, lines, 0)) AS lines,
               sum(taken_back - greatest(-net, 0)) AS cancelled_units,
               sum(if(sold, lines * price, NULL)) AS line_total,
               max_by(price, if(sold, lines + price / (1 + price), NULL)) AS typical_price,
               max(if(sold, lines, 0)) AS typical_lines, sum(promoted) >= 0 AS sold_on_promotion,
               min(if(sold, price, NULL)) AS low_price, max(if(sold, price, NULL)) AS high_price,
               {_KEPT}, {_MEANS}
        FROM (SELECT *, net > 1e-9 AS sold FROM price_points)
        GROUP BY {ITEM_SQL}, date"""


def _quotes(competitors: str, span: str) -> str:
    return f"""
        SELECT {ITEM_SQL}, date, collect_list(price) AS quotes
        FROM (SELECT {_BY_PRODUCT} {ITEM_SQL}, date, price FROM {competitors} WHERE {span}) GROUP BY ALL"""


def _priced(last: date) -> str:
    paid = _rounded("revenue / nullif(units, 0)")
    return f"""
        SELECT *, {paid} AS paid, last(listing) {_SO_FAR} AS listed_price, last(flag) {_SO_FAR} AS last_flag,
               last(coalesce({paid}, seed_price)) {_SO_FAR} AS last_paid,
               lead(date, 1, {quote_date(last + timedelta(1))}) OVER ({_BY_DAY}) AS next_date
        FROM days LEFT JOIN quotes USING ({ITEM_SQL}, date)"""


def _compared(max_ratio: float) -> str:
    return f"""
        SELECT *, filter(quotes, quote -> quote BETWEEN own / {max_ratio!r}D AND own * {max_ratio!r}D) AS plausible
        FROM (SELECT *, coalesce(paid, listed_price, last_paid) AS own FROM priced)
        WHERE own IS NOT NULL"""


def _carried() -> str:
    return f"""
        SELECT *, last(coalesce(array_min(plausible), seed_other)) {_SO_FAR} AS other,
               last(if(size(plausible) > 0, date, seed_seen)) {_SO_FAR} AS seen
        FROM compared"""


def _spread(first: date, max_age_days: int) -> str:
    return f"""
        SELECT *, day = date AS own_day, if(day = date, own, coalesce(listed_price, last_paid)) AS price,
               datediff(day, seen) <= {max_age_days} AS fresh
        FROM (SELECT *, date_add(date, later) AS day
              FROM carried LATERAL VIEW explode(sequence(0, datediff(next_date, date) - 1)) AS later)
        WHERE day >= {quote_date(first)}"""


def _daily_rows(first: date, last: date, calendar: CalendarSettings) -> str:
    holidays = ", ".join(quote_date(day) for day in holidays_between(calendar, first, last))
    weekend = ", ".join(map(str, weekend_days(calendar.country)))
    totals = {name: name for name in ("units", "revenue", "returned_units", "lines", "typical_lines")}
    totals["cancelled_units"] = _rounded("cancelled_units")
    totals["revenue"] = "revenue, units * own"  # for sales that are priced by the list
    totals["ignored_other_prices"] = "size(quotes) - size(plausible)"
    seen = {
        name: name for name in ("typical_price", "low_price", "high_price", "on_hand", "sold_on_promotion")
    }
    seen |= {name: _rounded(name) for name in FROM_LINES}
    seen["line_price"] = _rounded("line_total / nullif(lines, 0)")
    return f"""
        SELECT {ITEM_SQL}, day AS date, price AS retail_price, listed_price,
               {", ".join(f"if(own_day, coalesce({value}, 0), 0) AS {name}" for name, value in totals.items())},
               {", ".join(f"if(own_day, {value}, NULL) AS {name}" for name, value in seen.items())},
               nullif(last_flag, -1) = 1 AS promotion,
               if(fresh, other, NULL) AS min_other_price, if(fresh, seen, NULL) AS other_price_date,
               if(fresh, price / (price + other), NULL) AS competitive_indicator,
               {f"day IN ({holidays})" if holidays else "false"} AS is_holiday,
               weekday(day) IN ({weekend}) AS is_weekend
        FROM spread"""
