"""Whatever is edited in an input, loading it again stores what a first load of it would."""

import os
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from edf_spark import load_settings
from edf_spark.ingest.load import LoadLog, load_inputs, open_inputs, stage_inputs
from edf_spark.ingest.merging.merge import plan_change
from edf_spark.warehouse.input_tables import INPUTS
from edf_spark.warehouse.rehearsal import Rehearsal
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse, conform

VALUES = {
    "transactions": ["quantity", "unit_price", "discount"],
    "competitors": ["price", "competitor"],
    "prices": ["price", "promotion"],
    "inventory": ["on_hand"],
    "products": ["unit_cost", "min_price", "max_price", "locked_price"],
    "deliveries": ["quantity"],
}
EDITS = ("change", "empty", "move", "add", "remove")


class Loader:
    def __init__(self, spark, folder, name, *overrides):
        self.warehouse, self.file, self.name = Warehouse(spark, str(folder / "w")), folder / "input.csv", name
        self.settings, self.runs = load_settings(overrides=[f"{name}.max_rejected_share=1", *overrides]), []

    def load(self, rows):
        rows.to_csv(self.file, index=False)
        os.utime(self.file, (1, 1))  # as a copy that keeps the time leaves it
        history = LoadLog(self.warehouse, self.runs)
        self.runs.append(Run("run", self.settings.to_json(), number=len(self.runs), status="succeeded"))
        load_inputs(self.warehouse, self._open(history), self.settings, history, self.runs[-1].run_id)
        return self.warehouse.read(INPUTS[self.name]).collect()

    def fresh(self):
        with ExitStack() as cleanup:
            blank, table = Rehearsal(self.warehouse.spark, None, cleanup), INPUTS[self.name]
            (staged,) = stage_inputs(self._open(LoadLog(blank, [])), self.settings, cleanup)
            return conform(plan_change(blank, table, staged, (), "merge").rows, table).collect()

    def _open(self, history):
        return open_inputs(self.warehouse, {self.name: self.file}, self.settings, history)


def first_rows(name, random):
    days = pd.date_range("2024-03-01", periods=10, freq="2D").strftime("%Y-%m-%d")
    rows = pd.DataFrame({"product_id": [*"abcdefghijklmnopqrst"]})
    if name != "products":
        rows = pd.DataFrame({"product_id": ["a", "b"] * 10, "date": days.repeat(2)})
    for place, column in enumerate(VALUES[name]):
        values = random.integers(2, 9, len(rows)).astype(object)
        rows[column] = np.where(
            np.arange(len(rows)) % 3 < place, None, 1 if column in ("discount", "promotion") else values
        )
    return rows


def edited(rows, edit, columns, random, keep_ends):
    """With `keep_ends` the first and last day stay: without them, the file would look like a later export."""
    rows, ends = rows.copy(), 2 * keep_ends
    row, column = random.choice(rows.index[ends : len(rows) - ends]), random.choice(columns)
    if edit == "change":
        rows.loc[row, column] = 0 if column == "promotion" else random.integers(1, 9) + 0.5
    elif edit == "empty":
        rows.loc[row, column] = None
    elif edit == "move":
        rows.loc[row, columns] = np.roll(rows.loc[row, columns].to_numpy(), 1)
    elif edit == "add":
        rows.loc[row + 0.5] = rows.loc[row]
        rows.loc[row + 0.5, "product_id"] = f"new{random.integers(1000)}"
    return rows.drop(row) if edit == "remove" else rows.sort_index()


def check_edits(loader, seed, keep_ends, rounds=tuple((edit,) for edit in EDITS)):
    random = np.random.default_rng(seed)
    loader.load(rows := first_rows(loader.name, random))
    for edits in rounds:
        for edit in edits:
            rows = edited(rows, edit, VALUES[loader.name], random, keep_ends)
        assert sorted(map(repr, loader.load(rows))) == sorted(map(repr, loader.fresh())), edits


@pytest.mark.parametrize("name", ["transactions", pytest.param("prices", marks=pytest.mark.long), "products"])
def test_random_edits_leave_what_a_fresh_load_would(spark, tmp_path, name):
    check_edits(Loader(spark, tmp_path, name), 0, name not in ("products", "deliveries"), [EDITS])


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", VALUES)
def test_each_random_edit_alone_leaves_what_a_fresh_load_would(spark, tmp_path, name, seed):
    check_edits(Loader(spark, tmp_path, name), seed, keep_ends=name not in ("products", "deliveries"))


@pytest.mark.long
@pytest.mark.parametrize("name", VALUES)
def test_any_edit_of_a_complete_source_leaves_what_a_fresh_load_would(spark, tmp_path, name):
    check_edits(Loader(spark, tmp_path, name, f"{name}.complete=true"), 3, keep_ends=False)


def test_limit_that_moves_to_another_column_is_a_change_and_is_named(spark, tmp_path, caplog):
    loader, rows = Loader(spark, tmp_path, "products"), pd.DataFrame({"sku": ["a"], "max_price": 30.99})
    loader.load(rows)
    (row,) = loader.load(rows.rename(columns={"max_price": "locked_price"}))
    assert (row.max_price, row.locked_price) == (None, 30.99)
    assert "takes max_price away from 1 product, such as 'a'" in caplog.text


@pytest.mark.parametrize("name", ["transactions", pytest.param("prices", marks=pytest.mark.long)])
def test_file_that_rolls_forward_keeps_its_history_unless_it_is_complete(spark, tmp_path, name):
    loader, rows = Loader(spark, tmp_path, name), first_rows(name, np.random.default_rng(0))
    rows = rows.assign(unit_price=5)
    loader.load(rows[:-2])
    assert len(loader.load(rows[2:])) == len(rows)
    loader.settings = load_settings(overrides=[f"{name}.complete=true"])
    assert len(loader.load(rows[2:])) == len(rows) - 2
