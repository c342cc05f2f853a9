"""Forecasts of every public data set, beside the four-week mean, AutoETS and LightGBM."""

import argparse
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from edf_spark import Settings, load_settings
from edf_spark.engines.in_pandas.shop import Shop
from scripts.benchmarks import forecasters
from scripts.benchmarks.fitted import fit_catalog
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.real_shops import REAL_SHOPS

ORIGINS = 6
OURS, MEAN, ETS, GBM = "edf-spark", "Four-week mean", "AutoETS", "LightGBM"


@dataclass(frozen=True)
class Design:
    weeks: int = 4
    days_apart: int = 28

    def origins(self, last_day: date, for_tuning: bool) -> list[date]:
        """The latest are for reporting. Those for tuning end before the first of them."""
        backs = [7 * self.weeks + self.days_apart * index for index in range(ORIGINS)]
        return [last_day - timedelta(back + backs[-1] * for_tuning) for back in reversed(backs)]


# Short histories get closer origins.
DESIGNS = {"b2w": Design(4, 14), "online_retail": Design(4, 21), "fresh_retail": Design(2, 3)}


@lru_cache(maxsize=1)
def load(folder: Path, name: str) -> tuple[Shop, Settings]:
    real = REAL_SHOPS[name](folder / name)
    settings = load_settings(
        overrides={"backtest.horizon_weeks": DESIGNS.get(name, Design()).weeks}, base=real.settings
    )
    return real.shop(), settings


def other_methods(shop: Shop, origin: date, weeks: int) -> pd.DataFrame:
    """A row for each week of each product that had sold by the origin."""
    past, coming = forecasters.split_weeks(shop.daily, origin, weeks)
    rows = pd.MultiIndex.from_product([past.ids, range(weeks)], names=["product_id", "week"])
    columns = {
        "actual": coming.units,
        "best_week": np.nanmax(past.units, axis=1, keepdims=True),
        MEAN: np.nanmean(past.units[:, -4:], axis=1, keepdims=True),
        ETS: forecasters.auto_ets(past, weeks),
        GBM: forecasters.light_gbm(past, coming),
    }
    return pd.DataFrame(
        {name: np.broadcast_to(values, coming.units.shape).ravel() for name, values in columns.items()}, rows
    )


def score(folder: Path, name: str, place: int, for_tuning: bool, cache: Path | None) -> pd.DataFrame:
    """From the origin in that `place`. A product that gets no forecast counts as one of 0."""
    shop, settings = load(folder, name)
    design = DESIGNS.get(name, Design())
    origin = design.origins(shop.zoned.as_of, for_tuning)[place]
    if cache and (kept := cache / f"{name} {origin}").exists():
        others = pickle.loads(kept.read_bytes())
    else:
        others = other_methods(shop, origin, design.weeks)
        if cache:
            kept.write_bytes(pickle.dumps(others))
    ours = fit_catalog(shop, settings, origin).scores(shop)
    ours["week"] = (pd.to_datetime(ours["week_start"]) - pd.Timestamp(origin)).dt.days // 7
    ours = ours.set_index(["product_id", "week"])[["forecast", "forecast_low", "forecast_high"]]
    return others.join(ours.rename(columns={"forecast": OURS})).fillna(0.0).assign(origin=origin)


def wape(weeks: pd.DataFrame, method: str) -> float:
    return float((weeks[method] - weeks["actual"]).abs().sum() / weeks["actual"].sum())


def summary(name: str, weeks: pd.DataFrame) -> dict[str, object]:
    """Coverage leaves out the weeks that were forecast to sell nothing and did, which any interval holds."""
    actual, live = weeks["actual"], weeks[(weeks["forecast_high"] >= 1) | (weeks["actual"] > 0)]
    worst = weeks.iloc[int((weeks[OURS] - actual).abs().argmax())]
    return {
        "Data": name,
        **{method: f"{wape(weeks, method):.3f}" for method in (OURS, MEAN, ETS, GBM)},
        "Bias": f"{weeks[OURS].sum() / actual.sum() - 1:+.1%}",
        "80% coverage": f"{live['actual'].between(live['forecast_low'], live['forecast_high']).mean():.0%}",
        "Worst week: forecast, sold": f"{worst[OURS]:,.0f}, {worst['actual']:,.0f}",
        "Most, over best week so far": f"{(weeks[OURS] / weeks['best_week']).max():.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--shops", nargs="+", default=list(REAL_SHOPS), choices=REAL_SHOPS)
    parser.add_argument("--tuning", action="store_true", help="earlier origins, the only ones to tune on")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the other methods' forecasts")
    options = parser.parse_args()
    if options.cache:
        options.cache.mkdir(exist_ok=True)
    with ProcessPoolExecutor() as pool:
        jobs = {
            name: [
                pool.submit(score, options.data, name, place, options.tuning, options.cache)
                for place in range(ORIGINS)
            ]
            for name in options.shops
        }
        found = {name: pd.concat(job.result() for job in each) for name, each in jobs.items()}
    print_table("Weekly WAPE", (summary(name, weeks) for name, weeks in found.items()))
    lead = np.mean([1 - wape(weeks, OURS) / wape(weeks, GBM) for weeks in found.values()])
    print(f"\nThe error is on average {lead:.1%} under LightGBM's")
    if "walmart_store" in found:
        last = found["walmart_store"].query("origin == origin.max()")
        print(f"On walmart_store's last origin: {wape(last, OURS):.3f}, and the mean {wape(last, MEAN):.3f}")


if __name__ == "__main__":
    main()
