"""A large file whose first rows are plain is only cast. It must read as it would with every care."""

import numpy as np
import pandas as pd
import pytest

from edf_spark.ingest import staging
from edf_spark.ingest.values import spelling, typed_rows

HEADS = {"transactions": "sku,date,qty,price", "prices": "sku,date,note,price"}


@pytest.mark.parametrize(
    ("name", "late", "passes"),
    [
        (
            "transactions",
            ["a,2024-02-31,1,5", "b,2024-03-01,,", " c ,2024-03-01 10:00:00,-1,0", ",2024-03-01,1,2"],
            1,
        ),
        ("transactions", ["a,2024-03-01,1,$5.00", "b,1 March 2024,1 ,5", "c,2024-03-01,#N/A,5"], 2),
        ("prices", ["a,2024-03-01,,0", "b,2024-03-01,,4"], 1),
        ("prices", ["a,2024-03-01,,3", "a,2024-03-01,,4"], 2),
    ],
)
def test_it_reads_the_same(typed, monkeypatch, name, late, passes):
    random, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=30)
    first = [f"p,{day.date()},{random.integers(1, 9)},{random.uniform(1, 99):.2f}" for day in days]
    text, lenient = "\n".join([HEADS[name], *first, *late]).encode(), f"{name}.max_rejected_share=1"
    monkeypatch.setattr(spelling, "_SAMPLE_ROWS", 20)
    careful, tried = typed(text, lenient, name=name), []
    monkeypatch.setattr(staging, "_LARGE_LOG_BYTES", 0)
    monkeypatch.setattr(
        staging, "typed_rows", lambda *given: tried.append(given) or typed_rows.typed_rows(*given)
    )

    def shown(rows):
        return sorted(str(row.asDict() | {"row": row.reason and row.row}) for row in rows)

    assert shown(typed(text, lenient, name=name)) == shown(careful) and len(tried) == passes
