"""Dominick's orange juice, summed over stores: cross elasticities beside a plain regression's, and the plans."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from edf_spark import run_in_pandas
from scripts.benchmarks.markdown import print_table


def chain_weeks(folder: Path) -> pd.DataFrame:
    rows = pd.read_csv(folder / "orange_juice" / "sales.csv.gz", parse_dates=["week"])
    rows["cost"] = rows["price"] * (1 - rows["margin_pct"] / 100)
    means = {name: (name, "mean") for name in ("price", "feat", "deal", "cost")}
    return rows.groupby(["brand", "week"], as_index=False).agg(units=("units", "sum"), **means)


def plain_regression(weeks: pd.DataFrame) -> dict[str, pd.Series]:
    """Log units on the log price, that of the other juices weighted by revenue, both flags and a trend."""
    share = (weeks["units"] * weeks["price"]).groupby(weeks["brand"]).transform("sum")
    weighted, same_week = share * np.log(weeks["price"]), weeks["week"]
    others = (weighted.groupby(same_week).transform("sum") - weighted) / (
        share.groupby(same_week).transform("sum") - share
    )
    weeks = weeks.assign(own=np.log(weeks["price"]), cross=others, trend=weeks["week"].rank(method="dense"))
    formula = "np.log(units) ~ own + cross + feat + deal + trend"
    return {brand: smf.ols(formula, rows).fit().params for brand, rows in weeks.groupby("brand")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds orange_juice")
    weeks = chain_weeks(parser.parse_args().data)
    names = {"brand": "product_id", "week": "timestamp", "units": "quantity", "price": "unit_price"}
    sales = weeks.rename(columns=names).assign(promotion=weeks["feat"] > 0.5).round({"unit_price": 2})
    costs = weeks.groupby("brand")["cost"].agg(lambda cost: cost.tail(13).median())
    tables = run_in_pandas(sales, products=costs.rename_axis("product_id").reset_index(name="unit_cost"))
    plain, models = plain_regression(weeks), tables["models"].set_index("product_id")
    prices = tables["price_recommendations"].groupby("product_id")["price"].last()
    print_table(
        "Juices",
        (
            {
                "Juice": brand,
                "Own": f"{model.elasticity:.1f}",
                "Cross (95%)": "{:.1f} ({:.1f} to {:.1f})".format(*model.filter(like="cross_elasticity")),
                "Regression: own": f"{plain[brand]['own']:.1f}",
                "Regression: cross": f"{plain[brand]['cross']:.1f}",
                "Cost": f"{costs[brand]:.2f}",
                "Today": f"{model.current_price:.2f}",
                "Week 8": f"{prices[brand]:.2f}" if brand in prices else "not priced",
            }
            for brand, model in models.iterrows()
        ),
    )
    print(tables["shop_gains"].head(1).round(1).to_string(index=False))


if __name__ == "__main__":
    main()
