"""What the other rows of a scenario do to each row, through the prices of its substitute group."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from edf_spark.demand.group_price import LEAST_APPEAL
from edf_spark.records.key import ITEM_KEY


def with_group_prices(rows: DataFrame, members: DataFrame) -> DataFrame:
    """`rows` with the regressors `cross` and `cross_deal` of `demand/group_price.py`.

    `members` are the run's verdicts and models, with each one's `group`. A product with no row on a day, or with
    several prices, counts at today's price for the others.
    """
    members = members.where("group_weight > 0").selectExpr(
        *ITEM_KEY,
        "group",
        "group_weight AS weight",
        "coalesce(diversion, 1) AS diversion",
        "coalesce(current_price, regular_price) AS today",
        "if(eligible, mean_price, 1) AS usual",
        "if(eligible, elasticity, NULL) AS own",
        "if(eligible, coalesce(cross_elasticity / rest_share, 0), NULL) AS cross",
        "if(eligible, greatest(least(beta_curvature / least(elasticity, -0.1), 1.5), 0), 0) AS bending",
    )
    group = "OVER (PARTITION BY group)"
    # A member without a model of its own takes the means of the others.
    members = members.withColumn("whole", F.expr(f"sum(weight) {group}")).withColumn(
        "steepness",
        F.expr(f"coalesce(cross, avg(cross) {group}) * weight / whole - coalesce(own, avg(own) {group})"),
    )
    members = members.withColumn("index_scale", F.expr(f"sum(weight * steepness) {group}")).drop("cross")
    members = members.withColumn("whole", F.expr(f"sum(weight * diversion) {group}"))
    felt = "ln(price / today) + bending * (pow(ln(price / usual), 2) - pow(ln(today / usual), 2)) / 2"
    moved = rows.join(members, ITEM_KEY).withColumn("felt", F.expr(f"steepness * ({felt})"))
    parts = {
        "move": "diversion * weight * felt",
        "lost": "-diversion * weight * expm1(-felt)",
        "cut": "if(promotion, diversion * weight * least(felt, 0), 0)",
    }
    moved = moved.withColumns({name: F.expr(value) for name, value in parts.items()})

    one_price = F.min("price") == F.max("price")
    by_item = moved.groupBy("group", "date", *ITEM_KEY).agg(
        *(F.when(one_price, F.avg(name)).otherwise(0).alias(name) for name in parts)
    )
    same_day = Window.partitionBy("group", "date")
    others = by_item.select(
        "date",
        *ITEM_KEY,
        *((F.sum(name).over(same_day) - F.col(name)).alias(f"other_{name}") for name in parts),
    )
    index = f"-whole * ln(greatest(1 - (lost + other_lost) / whole, {LEAST_APPEAL}))"
    effects = moved.join(others, ["date", *ITEM_KEY]).selectExpr(
        "place",
        f"({index} - move) / index_scale AS cross",
        "other_cut / index_scale AS cross_deal",
    )
    return rows.join(effects, "place", "left").fillna(0.0, ["cross", "cross_deal"])
