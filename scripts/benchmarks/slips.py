"""Random slips in the second weekly run of a sound shop, and what each costs in true profit.

Slips in a value go through the job's steps in pandas. Those that a reader or the loader must deal with are written to
files, and go through Spark.
"""

import argparse
import logging
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, cached_property
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from deltalake import DeltaTable

import edf_spark
from edf_spark import InputError, NotPublishedError, load_settings
from edf_spark.cli.demo.aisles import AisleDesign, simulate_aisles
from edf_spark.engines.in_pandas.run import night
from edf_spark.engines.in_pandas.shop import LastRun, Shop
from scripts.benchmarks.judging import RULES
from scripts.benchmarks.markdown import print_table
from scripts.simulation.trading import trade

Inputs = dict[str, pd.DataFrame]

SETTINGS = {
    "pricing.max_step": 0.1,
    "pricing.max_total_change": 0.2,
    "pricing.shop_max_mean_rise": 0.03,
    "pricing.min_margin": 0.05,
    "pricing.max_competitor_gap": 0.4,
    "pricing.fee_rate": 0.05,
}
NUMBERS = {
    "transactions": ("quantity", "unit_price"),
    "prices": ("price",),
    "competitors": ("price",),
    "inventory": ("on_hand",),
    "costs": ("unit_cost",),
    "products": ("tax_rate", "unit_fee", "min_price", "max_price", "size"),
    "decisions": ("price",),
    "settings": tuple(SETTINGS),
}
FACTORS = {"times 10": 10, "times 100": 100, "a twelfth": 1 / 12, "zero": 0}
OF_FILES = ("swapped columns", "old file", "half-written file", "repeated file")
_TAX, _SHARE_OF_FILES = 0.2, 0.12


class Slip(NamedTuple):
    """`product` is a place among the products, or None for the whole file."""

    kind: str
    source: str
    column: str
    product: int | None
    seed: int

    @property
    def needs_files(self) -> bool:
        is_rejected = self.kind == "zero" and "price" in self.column and self.source != "settings"
        return self.kind in OF_FILES or is_rejected


@dataclass
class SoundShop:
    seed: int

    def __post_init__(self) -> None:
        design = AisleDesign(3, 8, 420, units_per_day=15.0, closeness=(0.5, 0.0), cost_shares=(0.3, 0.5))
        self.shop = simulate_aisles(AisleDesign(**vars(design) | {"daily_totals": True, "seed": self.seed}))
        self.ids, self.weeks, self.settings = (
            self.shop.product_ids,
            list[Inputs](),
            load_settings(overrides=SETTINGS),
        )
        self.first_run = LastRun()
        stock = (
            30 * self.shop.weekly_traffic(1)[0] * self.shop.shoppers.choices(self.shop.regular[-1])
        ).round()
        self.today = trade(self.shop, self._job, 8, every=7, stock=stock).price[6]
        self.weeks[1]["decisions"] = pd.DataFrame(
            {"product_id": self.ids[:1], "decision": "override", "price": (self.today[:1] * 1.02).round(2)}
        )

    def _job(self, inputs: Inputs, as_of: Any) -> pd.DataFrame:
        usual, described = self.shop.regular[-1], inputs["products"]
        days = pd.date_range(end=as_of, periods=63 + 7 * len(self.weeks))
        every = pd.DataFrame({"product_id": np.tile(self.ids, len(days)), "date": days.repeat(len(self.ids))})
        facts = {
            "products": described[["product_id", "category"]].assign(
                tax_rate=_TAX,
                unit_fee=(0.04 * usual).round(2),
                min_price=(0.75 * usual).round(2),
                max_price=(1.3 * usual).round(2),
                size=(10 * usual**1.5).round(),
                size_family=[f"F{place // 2}" for place in range(len(usual))],
            ),
            "costs": every.assign(unit_cost=np.tile(self.shop.unit_cost, len(days)))[
                every["date"].isin(days[::7])
            ],
            "competitors": every.rename(columns={"date": "timestamp"}).assign(
                price=np.tile(usual, len(days))
            ),
        }
        self.weeks.append({name: rows.reset_index(drop=True) for name, rows in (inputs | facts).items()})
        if len(self.weeks) > 1:
            return pd.DataFrame()
        tables, self.first_run = night(Shop.of(self.weeks[0], self.settings), self.settings)
        return tables["current_prices"]

    def profit(self, feed: pd.DataFrame) -> float:
        """Over the coming weeks. A product that the feed lacks keeps its price."""
        prices = np.tile(self.today, (RULES.periods, 1))
        if len(feed):
            prices[feed["period"] - 1, pd.Index(self.ids).get_indexer(feed["product_id"])] = feed["price"]
        units = self.shop.weekly_traffic(RULES.periods + 1)[1:] * self.shop.shoppers.choices(prices)
        costs = self.shop.unit_cost + self.weeks[0]["products"]["unit_fee"].to_numpy()
        return float((units * (prices / (1 + _TAX) - SETTINGS["pricing.fee_rate"] * prices - costs)).sum())

    def in_pandas(self, inputs: Inputs, overrides: dict[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
        settings, facts = (
            load_settings(overrides=overrides),
            {k: v for k, v in inputs.items() if k != "decisions"},
        )
        tables = night(Shop.of(facts, settings), settings, self.first_run, inputs["decisions"])[0]
        return tables["current_prices"], tables["price_plans"]

    @cached_property
    def warehouse(self) -> tempfile.TemporaryDirectory[str]:
        folder = tempfile.TemporaryDirectory()
        edf_spark.run(f"{folder.name}/w", **_saved(self.weeks[0], Path(folder.name)), settings=self.settings)
        return folder

    def in_spark(self, slip: Slip) -> tuple[pd.DataFrame, pd.DataFrame]:
        with tempfile.TemporaryDirectory() as folder:
            warehouse = shutil.copytree(f"{self.warehouse.name}/w", f"{folder}/w")
            files = _saved(self.slipped(slip)[0], Path(folder))
            path = files[slip.source]
            if slip.kind == "half-written file":
                content = path.read_bytes()
                path.write_bytes(
                    content[: int(len(content) * np.random.default_rng(slip.seed).uniform(0.5, 1))]
                )
            if slip.kind == "repeated file":
                shutil.copy(path, path.with_name(f"{slip.source} (1).csv"))
                files[slip.source] = path.with_name(f"{slip.source}*.csv")
            run_id = edf_spark.run(warehouse, **files, settings=self.settings).run_id
            feed, plans = (
                DeltaTable(f"{warehouse}/{name}").to_pandas() for name in ("current_prices", "price_plans")
            )
            if (feed["run_id"] != run_id).any() or feed[
                "period_start"
            ].min() <= self.shop.design.last_day + timedelta(1):
                # The first week's plan goes on.
                feed = feed.assign(period=feed["period"] - 1).query("period > 0")
                feed = pd.concat(
                    [feed, feed[feed["period"] == feed["period"].max()].assign(period=RULES.periods)]
                )
            return feed, plans[plans["run_id"] == run_id]

    def slipped(self, slip: Slip) -> tuple[Inputs, dict[str, Any]]:
        """In a dated file only the new week's rows slip."""
        inputs, overrides = dict(self.weeks[1]), dict(SETTINGS)
        if slip.source == "settings":
            return inputs, overrides | {slip.column: overrides[slip.column] * FACTORS[slip.kind]}
        rows = inputs[slip.source] = inputs[slip.source].copy()
        when = next((name for name in ("timestamp", "date") if name in rows), None)
        is_hit = pd.Series(True, rows.index)
        if when:
            is_hit &= pd.to_datetime(rows[when]) > pd.Timestamp(self.shop.design.last_day)
        if slip.product is not None and slip.source != "decisions":
            is_hit &= rows["product_id"] == self.ids[slip.product]
        if slip.kind in FACTORS:
            rows[slip.column] = rows[slip.column].mask(
                is_hit, (rows[slip.column] * FACTORS[slip.kind]).round(2)
            )
        elif slip.kind == "swapped columns":
            others = [name for name in NUMBERS[slip.source] if name != slip.column] or ["product_id"]
            other = np.random.default_rng(slip.seed).choice(others)
            inputs[slip.source] = rows.rename(columns={slip.column: other, other: slip.column})
        elif slip.kind == "old file":
            inputs[slip.source] = self.weeks[0].get(slip.source, rows)
        return inputs, overrides

    @cached_property
    def sound_profit(self) -> float:
        return self.profit(self.in_pandas(self.weeks[1], SETTINGS)[0])


def _saved(inputs: Inputs, folder: Path) -> dict[str, Any]:
    for name, rows in inputs.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    return {name: folder / f"{name}.csv" for name in inputs}


def random_slip(seed: int) -> Slip:
    random = np.random.default_rng(seed)
    is_of_file = random.random() < _SHARE_OF_FILES
    kind = random.choice(
        OF_FILES if is_of_file else list(FACTORS), p=None if is_of_file else [0.3, 0.3, 0.3, 0.1]
    )
    source = random.choice([name for name in NUMBERS if not (is_of_file and name == "settings")])
    product = int(random.integers(24)) if random.random() < 0.5 and not is_of_file else None
    return Slip(str(kind), str(source), str(random.choice(NUMBERS[source])), product, seed)


@cache
def sound_shop(seed: int) -> SoundShop:
    return SoundShop(seed)


def outcome(slip: Slip, shop_seed: int) -> dict[str, Any]:
    """What became of it, and true profit over that at today's prices and over that of the sound run."""
    shop = sound_shop(shop_seed)
    try:
        feed, plans = shop.in_spark(slip) if slip.needs_files else shop.in_pandas(*shop.slipped(slip))
    except (InputError, NotPublishedError):
        return slip._asdict() | {"result": "refused", "today": np.nan, "sound": np.nan}
    is_held, profit = len(plans) and (plans["binding"] == "guard").any(), shop.profit(feed)
    return slip._asdict() | {
        "result": "held" if is_held else "planned",
        "today": profit / shop.profit(pd.DataFrame()) - 1,
        "sound": profit / shop.sound_profit - 1,
    }


def _quiet() -> None:
    logging.disable(logging.WARNING)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=7000, help="seeds below 1000 were used for tuning")
    parser.add_argument("--slips", type=int, default=500)
    parser.add_argument("--without-files", action="store_true", help="leave out the slips that need Spark")
    options = parser.parse_args()
    slips = [random_slip(options.first_seed + number) for number in range(options.slips)]
    slips = [slip for slip in slips if not (slip.needs_files and options.without_files)]
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=_quiet) as pool:
        outcomes = []
        for one in pool.map(outcome, slips, [options.first_seed + slip.seed % 2 for slip in slips]):
            print(*one.values(), sep="\t", file=sys.stderr, flush=True)
            outcomes.append(one)
    found = pd.DataFrame(outcomes)
    rows = (
        {
            "What became of it": result,
            "Slips": len(own),
            "Worst against today's prices": f"{own['today'].min():+.1%}",
            "Worst against the sound run": f"{own['sound'].min():+.1%}",
            "Over 1% below the sound run": (own["sound"] < -0.01).sum(),
        }
        for result, own in found.dropna(subset="today").groupby("result")
    )
    through_files, refused = sum(slip.needs_files for slip in slips), (found["result"] == "refused").sum()
    print_table(f"{len(slips)} slips, {through_files} of them through files; {refused} were refused", rows)
    worst = found[(found["today"] < 0) | ((found["sound"] < -0.01) & (found["result"] == "planned"))]
    print(f"\n{worst.sort_values('today').round(4).to_string(index=False)}")


if __name__ == "__main__":
    main()
