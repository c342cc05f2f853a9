"""The ledger, the calendar and booked deals, in a simulated grocer whose truth is known, and on real grocers."""

import argparse
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from edf_spark import Settings, load_settings
from edf_spark.cli.demo.aisles import AisleDesign, on_the_shelf, simulate_aisles
from edf_spark.deals.listed import LISTED_COLUMNS
from edf_spark.engines.in_pandas.engine import PandasEngine
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.engines.order import read_context
from edf_spark.engines.promotions import Promotions, promotions_of
from edf_spark.records.convert import to_frame
from edf_spark.warehouse.result_tables import ELIGIBILITY, MODELS
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.real_shops import REAL_SHOPS
from scripts.simulation.grocer import DEPTHS, WEEKS, Grocer

SLOTS, MIN_GAP, PERIODS = 6, 3, 8
RULES = {"promotions.slots": SLOTS, "promotions.min_gap": MIN_GAP, "promotions.depths": DEPTHS}


def promotions(inputs: dict[str, pd.DataFrame], settings: Settings, proposes: bool = True) -> Promotions:
    """A run, and then `edf promotions`, in pandas."""
    shop = Shop.of(inputs, settings)
    engine = PandasEngine(shop, last := night(shop, settings)[1])
    context = read_context(engine, shop.zoned.as_of, settings, shop.zoned.chain)
    stored = last.plans[
        [name for name in dict.fromkeys(ELIGIBILITY.names + MODELS.names) if name != "run_id"]
    ]
    listed = to_frame([], LISTED_COLUMNS) if shop.deals is None else shop.deals
    return promotions_of(engine, engine.with_facts(stored, context), context, listed, proposes)


def true_profits(grocer: Grocer, calendar: np.ndarray, deals: pd.DataFrame) -> np.ndarray:
    """What the shop would lose without each of these."""
    whole, found = grocer.profit(calendar), []
    for cell in zip(grocer.weeks_of(deals), grocer.ids.get_indexer(deals["product_id"]), strict=True):
        (without := calendar.copy())[cell] = 0
        found.append(whole - grocer.profit(without))
    return np.array(found)


def oracle(grocer: Grocer) -> np.ndarray:
    """It knows the truth, fills the calendar greedily, and then moves or swaps single deals while that gains."""
    calendar, weeks = grocer.past.copy(), range(WEEKS, WEEKS + PERIODS)
    base = grocer.profit(calendar)

    def gain(week: int, product: int, depth: float, since: float) -> float:
        calendar[week, product] = depth
        found = grocer.profit(calendar) - since
        calendar[week, product] = 0
        return found

    def is_open(week: int, product: int) -> bool:
        return (
            np.count_nonzero(calendar[week]) < SLOTS
            and not calendar[week - MIN_GAP : week + MIN_GAP + 1, product].any()
        )

    options = [
        (week, product, depth) for week in weeks for product in range(len(grocer.ids)) for depth in DEPTHS
    ]
    alone = {option: gain(*option, base) for option in options if is_open(*option[:2])}
    options = sorted((option for option in alone if alone[option] > 0), key=alone.__getitem__, reverse=True)

    def fill() -> None:
        while open_ones := [option for option in options if is_open(*option[:2])][:12]:
            now = grocer.profit(calendar)
            best, (week, product, depth) = max((gain(*option, now), option) for option in open_ones)
            if best <= 0:
                return
            calendar[week, product] = depth

    fill()
    random = np.random.default_rng(0)
    for _ in range(150):
        before, chosen = calendar.copy(), np.argwhere(calendar[WEEKS:])
        calendar[WEEKS:][tuple(chosen[random.integers(len(chosen), size=3)].T)] = 0
        options.sort(key=lambda option: -alone[option] * random.lognormal(0, 0.3))
        fill()
        if grocer.profit(calendar) < grocer.profit(before):
            calendar[:] = before
    return calendar


def booked_error(grocer: Grocer, calendar: np.ndarray) -> float:
    """The WAPE of the coming deals' weeks, once they are booked, against their expected units."""
    booked, settings = grocer.inputs | {"promotions": grocer.listed(calendar)}, Settings()
    days = night(Shop.of(booked, settings), settings)[0]["forecasts"].rename(columns={"date": "start"})
    weekly = days.groupby([grocer.weeks_of(days), "product_id"])["demand"].sum().unstack().to_numpy()
    is_deal = calendar[WEEKS : WEEKS + PERIODS] > 0
    sold = grocer.units(calendar)[WEEKS : WEEKS + PERIODS][is_deal]
    return float(np.abs(weekly[is_deal] - sold).sum() / sold.sum())


def judged(grocer: Grocer, is_listed: bool = True) -> dict[str, float]:
    settings = load_settings(overrides=RULES)
    found = promotions(
        {name: rows for name, rows in grocer.inputs.items() if is_listed or name != "promotions"}, settings
    )
    ledger = found.ledger[
        grocer.past[grocer.weeks_of(found.ledger), grocer.ids.get_indexer(found.ledger["product_id"])] > 0
    ]
    ledger = ledger.drop_duplicates(["product_id", "start"])
    true = true_profits(grocer, grocer.past, ledger) + 10.0 * (
        not is_listed
    )  # it cannot know the fixed costs
    ours, theirs = (
        pd.Series(np.array(values)).groupby(ledger["product_id"].to_numpy()).sum()
        for values in (ledger["incremental_profit"], true)
    )
    assert found.calendar is not None
    calendar, base = grocer.with_deals(found.calendar), grocer.profit(grocer.past)
    last_year = grocer.past.copy()
    last_year[WEEKS : WEEKS + PERIODS] = grocer.past[WEEKS - 52 : WEEKS - 52 + PERIODS]
    best, earned = grocer.profit(oracle(grocer)) - base, grocer.profit(calendar) - base
    coming = true_profits(grocer, calendar, found.calendar)

    def held(rows: pd.DataFrame, truth: np.ndarray) -> float:
        return float(
            ((rows["incremental_profit_low"] <= truth) & (truth <= rows["incremental_profit_high"])).mean()
        )

    return {
        "Deals that truly lost": (true < 0).mean(),
        "Money with the right sign": theirs.abs()[np.sign(ours) == np.sign(theirs)].sum()
        / theirs.abs().sum(),
        "Error of products' totals": (ours - theirs).abs().sum() / theirs.abs().sum(),
        "80% intervals that held": held(ledger, true),
        "Share of the oracle's gain": earned / best,
        "Last year's calendar": (grocer.profit(last_year) - base) / best,
        "Claim less truth": (found.calendar["incremental_profit"].sum() - earned) / best,
        "The calendar's intervals": held(found.calendar, coming),
        "Error of booked weeks: last year's deals": booked_error(grocer, last_year),
        "The same for the proposed deals": booked_error(grocer, calendar),
    }


def in_aisles(seed: int, sale_weeks: bool) -> dict[str, float]:
    """Shoppers choose by a nested logit, and no deal is listed or flagged."""
    design = AisleDesign(
        aisles=6, units_per_day=4, closeness=(0.6, 0.3, 0), advertised_deals=True, daily_totals=True
    )
    shop = simulate_aisles(replace(design, sale_weeks=sale_weeks, seed=seed))
    ledger, (cut, advertising, crowd, _) = promotions(shop.inputs, Settings(), False).ledger, shop.events
    charged = np.where(cut > 0, on_the_shelf(shop.regular * (1 - cut)), shop.regular)
    traffic, first_day = (
        shop.shoppers.traffic[: design.days] * crowd,
        design.last_day - timedelta(design.days - 1),
    )

    def true_profit(product_id: str, start: date, end: date) -> float:
        days, is_other = (
            slice((start - first_day).days, (end - first_day).days + 1),
            np.array(shop.product_ids) != product_id,
        )
        prices = np.array([charged[days], np.where(is_other, charged[days], shop.regular[days])])
        units = traffic[days] * shop.shoppers.choices(
            prices, np.array([advertising[days], advertising[days] * is_other])
        )
        return float(np.subtract(*(units * (prices - shop.unit_cost)).sum(axis=(1, 2))))

    ledger["true"] = [true_profit(*deal) for deal in ledger[["product_id", "start", "end"]].to_numpy()]
    ours, true = ledger.groupby("product_id")[["incremental_profit", "true"]].sum().to_numpy().T
    return {
        "Error of products' totals": np.abs(ours - true).sum() / np.abs(true).sum(),
        "Their bias": (ours - true).sum() / np.abs(true).sum(),
        "80% intervals that held": ledger["true"]
        .between(ledger["incremental_profit_low"], ledger["incremental_profit_high"])
        .mean(),
    }


def _print_spread(title: str, figures: Iterable[dict[str, float]]) -> None:
    found = pd.DataFrame(figures).agg(["mean", "min", "max"])
    print_table(title, ({"Measure": name} | found[name].map("{:.1%}".format).to_dict() for name in found))


def pretended(name: str, folder: Path) -> dict[str, object]:
    """Every fifth week in which a product had no deal is listed as one, which the till then never shows."""
    real = REAL_SHOPS[name](folder / name)
    settings = replace(real.settings, pricing=replace(real.settings.pricing, assumed_margin=0.3))
    ledger, daily = promotions(real.inputs, settings, False).ledger, real.shop().daily
    starts = pd.date_range(
        end=daily["date"].max() - timedelta(13), start=daily["date"].min() + timedelta(28), freq="35D"
    )
    weeks = pd.MultiIndex.from_product(
        [ledger["product_id"].unique(), starts.date], names=["product_id", "start"]
    )
    weeks = weeks.to_frame(index=False).assign(end=lambda rows: rows["start"] + timedelta(6), discount=0.25)
    clashes = weeks.reset_index().merge(ledger[["product_id", "start", "end"]], on="product_id")
    clashes = clashes[(clashes["start_x"] <= clashes["end_y"]) & (clashes["start_y"] <= clashes["end_x"])]
    found = promotions(
        real.inputs | {"promotions": weeks.drop(index=clashes["index"].unique())}, settings, False
    ).ledger
    listed, ran = found[found["status"] != "found"], ledger.dropna(subset="incremental_profit")
    return {
        "Data": name,
        "Real deals": len(ran),
        "Their lift": f"{ran['units'].sum() / ran['baseline_units'].sum() - 1:+.0%}",
        "That lost": f"{(ran['incremental_profit'] < 0).mean():.0%}",
        "Pretended": f"{len(listed)}, {(listed['status'] == 'not_seen').sum()} of them not seen",
        "Their own lift": f"{listed['units'].sum() / listed['baseline_units'].sum() - 1:+.1%}",
    }


def deal_weeks(name: str, folder: Path, place: int) -> pd.DataFrame:
    """The scoreboard's weeks in which a product was flagged."""
    from scripts.benchmarks import scoreboard

    weeks, daily = scoreboard.score(folder, name, place, False, None), scoreboard.load(folder, name)[0].daily
    week = ((daily["date"] - pd.Timestamp(weeks["origin"].iloc[0])).dt.days - 1) // 7
    flags = daily[["promotion", "sold_on_promotion"]].astype(float).max(axis=1)
    is_flagged = flags.groupby([daily["product_id"], week]).mean() > 0.5
    return weeks[is_flagged.reindex(weeks.index, fill_value=False).to_numpy()]


def main() -> None:
    from scripts.benchmarks import scoreboard

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["grocer", "aisles", "real"])
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--units", type=float, default=Grocer.units_per_day, help="a product and day")
    parser.add_argument(
        "--unlisted", action="store_true", help="without --promotions, so the job finds the deals"
    )
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ProcessPoolExecutor() as pool:
        if "grocer" in options.parts:
            jobs = [
                pool.submit(judged, Grocer(seed, units_per_day=options.units), not options.unlisted)
                for seed in seeds
            ]
            _print_spread(f"{len(seeds)} grocers", (job.result() for job in jobs))
        for sales in (False, True) * ("aisles" in options.parts):
            title = f"{len(seeds)} shops of aisles, {'with' if sales else 'without'} sales of the whole shop"
            _print_spread(title, pool.map(in_aisles, seeds, [sales] * len(seeds)))
        for name in ("frat", "orange_juice") * ("real" in options.parts):
            weeks = [
                pool.submit(deal_weeks, name, options.data, place) for place in range(scoreboard.ORIGINS)
            ]
            row, scored = pretended(name, options.data), pd.concat(job.result() for job in weeks)
            errors = {f"WAPE of {len(scored)} deal weeks": f"{scoreboard.wape(scored, scoreboard.OURS):.3f}"}
            print_table(
                name, [row | errors | {"LightGBM's": f"{scoreboard.wape(scored, scoreboard.GBM):.3f}"}]
            )


if __name__ == "__main__":
    main()
