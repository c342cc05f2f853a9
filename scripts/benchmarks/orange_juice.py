"""Dominick's orange juice: forecasts by store; and, summed over stores, cross elasticities and plans."""

import argparse
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from edf_spark import load_settings, run_in_pandas
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import Shop
from scripts.benchmarks.fitted import fit_catalog
from scripts.benchmarks.judging import UNCAPPED
from scripts.benchmarks.markdown import print_table

NAMES = {"brand": "product_id", "week": "timestamp", "units": "quantity", "price": "unit_price"}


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


def by_store(folder: Path) -> dict[str, object]:
    """Forecasts for the 20 stores with most weeks, from origins 16 and 8 weeks before the end; and the plans' steps."""
    rows = pd.read_csv(folder / "orange_juice" / "sales.csv.gz", parse_dates=["week"])
    stores = rows.groupby("store")["week"].nunique().sort_values(ascending=False, kind="stable").index[:20]
    sales = (
        rows[rows["store"].isin(stores)].rename(columns=NAMES).assign(promotion=lambda rows: rows["feat"] > 0)
    )
    overrides = {"pricing.zone_by": "store", "backtest.horizon_weeks": 8}
    settings = load_settings("conf/examples/orange_juice.toml", overrides)
    shop = Shop.of({"transactions": sales}, settings)
    weeks = pd.concat(
        fit_catalog(shop, settings, shop.zoned.as_of - timedelta(weeks=back)).scores(shop) for back in (16, 8)
    )
    weeks = weeks[weeks["actual"] > 0]  # the others are missing from the file
    plans, total = night(shop, settings)[0]["price_plans"], weeks["actual"].sum()
    return {
        "Weeks": len(weeks),
        "WAPE": f"{(weeks['forecast'] - weeks['actual']).abs().sum() / total:.3f}",
        "28-day mean": f"{(weeks['mean_forecast'] - weeks['actual']).abs().sum() / total:.3f}",
        "Bias": f"{weeks['forecast'].sum() / total - 1:+.1%}",
        "80% coverage": f"{weeks['actual'].between(weeks['forecast_low'], weeks['forecast_high']).mean():.0%}",
        "Priced": f"{len(plans)} of {len(stores) * rows['brand'].nunique()}",
        "Largest first step": f"{(plans['first_price'] / plans['current_price'] - 1).abs().max():.1%}",
    }


def by_the_ounce(tables: dict[str, pd.DataFrame], products: pd.DataFrame) -> dict[str, object]:
    """The brands whose large carton is the dearer by the ounce, and the gain that the plans claim."""
    prices = tables["price_recommendations"].pivot(index="product_id", columns="period", values="price")
    prices.insert(0, 0, tables["price_plans"].set_index("product_id")["current_price"])
    packs = products.set_index("product_id").astype({"size": float}).sort_values("size")
    steps = prices.div(packs["size"], axis=0).loc[packs.index].groupby(packs["size_family"]).diff()
    is_dearer, gain = steps > 1e-9, tables["shop_gains"].iloc[0]
    return {
        "Dearer today": int(is_dearer[0].sum()),
        "In some week, and not today": int((is_dearer.any(axis=1) & ~is_dearer[0]).sum()),
        "In week 8": int(is_dearer[8].sum()),
        "Claimed (80%)": "{:+.1%} ({:+.1%} to {:+.1%})".format(
            *gain[["gain", "gain_low", "gain_high"]] / gain["baseline"]
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds orange_juice")
    folder = parser.parse_args().data
    print_table("By store", [by_store(folder)])
    weeks = chain_weeks(folder)
    sales = weeks.rename(columns=NAMES).assign(promotion=weeks["feat"] > 0.5).round({"unit_price": 2})
    costs = weeks.groupby("brand")["cost"].agg(lambda cost: cost.tail(13).median())
    products = costs.rename_axis("product_id").reset_index(name="unit_cost")
    sized = products.join(products["product_id"].str.extract(r"(?P<size_family>.*) (?P<size>\d+)$"))
    free, tables = (run_in_pandas(sales, products=rows, settings=UNCAPPED) for rows in (products, sized))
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
    rows = (
        {"Sizes": name, **by_the_ounce(found, sized)}
        for name, found in (("not given", free), ("given", tables))
    )
    print_table("Pack sizes", rows)


if __name__ == "__main__":
    main()
