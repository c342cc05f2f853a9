"""Generate a catalog of any size in Spark SQL, as folders of CSV files."""

from pathlib import Path

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

DAYS = 730
_FIRST_DAY = "DATE'2023-09-30'"
_TRIALS = 24  # a day's lines are binomial, which is near enough to Poisson and cheap in SQL


def _uniform(*keys: str | int) -> str:
    return f"(pmod(xxhash64({', '.join(map(str, keys))}), 1000003) / 1000003D)"


def _products(spark: SparkSession, count: int) -> DataFrame:
    return spark.range(count, numPartitions=max(count // 2500, 2)).selectExpr(
        "id",
        "concat('P', id) AS product_id",
        "concat('category ', id % 40) AS category",
        "element_at(array(0.5D, 0.8D, 1.2D, 2.4D), int(id % 4) + 1) AS rate",
        f"-1.2D - (id % 40) / 20D - 0.6 * {_uniform('id', 1)} AS elasticity",
        f"rint(5 + 60 * {_uniform('id', 2)}) - 0.01D AS list_price",
        f"if(id % 5 = 4, int(30 + 660 * {_uniform('id', 10)}), 0) AS launch",
    )


def _days(products: DataFrame, first: int, last: int) -> DataFrame:
    """A new price every six weeks, an advertised deal one week in ten, a weekly and a yearly season, and noise.

    A fifth of the products are launched late, and rise and fade. After the history, only a `planned` price is new.
    """
    pick = _uniform("id", f"(least(day, {DAYS - 1}) + id) DIV 42", 3)
    life = "if(launch > 0, 0.8 * exp(-(day - launch) / 120) - exp(-(day - launch) / 10), 0)"
    level = f"element_at(array(0.8D, 0.9D, 1D, 1D, 1.08D, 1.15D), int(6 * {pick}) + 1)"
    on_deal = f"{_uniform('id', '(day + id) DIV 7', 9)} < 0.1"
    season = "0.2 * sin(day * 0.0172 + id % 40) + if(day % 7 < 2, 0.2, -0.08)"
    noise = f"0.5 * ({_uniform('id', 'day', 4)} - 0.5) + 0.2 * ({_uniform('id', '(day + 7 * id) DIV 30', 5)} - 0.5)"
    others = f"{season} + {noise} + {life} + if({on_deal}, 0.3, 0)"
    return (
        products.selectExpr("*", f"explode(sequence({first}, {last})) AS day")
        .where("day >= launch")
        .selectExpr(
            "*",
            f"date_add({_FIRST_DAY}, day) AS date",
            f"rint(100 * coalesce(planned, list_price * {level}) * if({on_deal}, 0.75, 1)) / 100 AS price",
        )
        .selectExpr(
            "*",
            f"rate * pow(price / list_price, elasticity) * exp({others}) AS lines",
        )
    )


def _write(rows: DataFrame, folder: Path) -> None:
    rows.write.mode("append").csv(str(folder), header=True)


def write_days(
    spark: SparkSession,
    folder: Path,
    count: int,
    first: int,
    last: int,
    stores: int = 1,
    plan: DataFrame | None = None,
) -> None:
    """Add these days' orders, competitor prices and listed prices. `plan` has a `planned` price by `product_id`."""
    given = spark.sql("SELECT '' AS product_id, 0D AS planned") if plan is None else plan
    days = _days(_products(spark, count).join(F.broadcast(given), "product_id", "left"), first, last)
    lines = days.selectExpr("*", f"explode(sequence(1, {_TRIALS * stores})) AS trial")
    lines = lines.where(f"{_uniform('id', 'day', 'trial')} < lines / {_TRIALS}")
    second = f"int(28800 + 50000 * {_uniform('id', 'day', 'trial', 6)})"
    sales = lines.selectExpr(
        "product_id",
        f"string(timestamp_seconds(unix_date(date) * 86400L + {second})) AS timestamp",
        f"if({_uniform('id', 'day', 'trial', 7)} < 0.2, 2, 1) AS quantity",
        "price AS unit_price",
        f"day * 1000000L + int({count // 2} * {_uniform('id', 'day', 'trial', 11)}) AS transaction_id",
        *[f"trial % {stores} AS store"] * (stores > 1),
    )
    _write(sales, folder / "transactions")
    other = f"rint(100 * list_price * (0.85 + 0.3 * {_uniform('id', 'day', 8)})) / 100 AS price"
    _write(
        days.selectExpr("product_id", "date AS timestamp", other),
        folder / "competitors",
    )
    _write(
        days.where(f"day = launch OR (day + id) % 7 = 0 OR day >= {DAYS}").select(
            "product_id", "date", "price"
        ),
        folder / "prices",
    )


def write_catalog(
    spark: SparkSession, folder: Path, count: int, stores: int = 1, lopsided: bool = False
) -> dict[str, Path]:
    """Every third product has too little stock for the plan that it would otherwise get.

    A `lopsided` catalog has half of its products in one category.
    """
    write_days(spark, folder, count, 0, DAYS - 1, stores)
    products = _products(spark, count).coalesce(1)
    if lopsided:
        products = products.withColumn("category", F.expr("if(id % 40 < 20, 'half of all', category)"))
    stock = "ceil(56 * 1.2 * rate * if(id % 3 = 1, 0.6, 6)) AS on_hand"
    by_store = [f"explode(sequence(0, {stores - 1})) AS store"] * (stores > 1)
    _write(products.selectExpr("product_id", stock, *by_store), folder / "inventory")
    _write(
        products.selectExpr("product_id", "category", "round(list_price * 0.5, 2) AS unit_cost"),
        folder / "products",
    )
    return {
        name: folder / name for name in ("transactions", "competitors", "prices", "inventory", "products")
    }
