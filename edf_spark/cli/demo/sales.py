"""What simulated shops share: a week's rhythm, drifting demand, and sales as lines and files."""

from pathlib import Path

import numpy as np
import pandas as pd

WEEK = np.log([0.9, 0.85, 0.9, 0.95, 1.1, 1.3, 1.1])


def drift(random: np.random.Generator, days: int, memory: float, spread: float) -> np.ndarray:
    shocks = random.normal(0, spread * np.sqrt(1 - memory**2), days)
    shocks[0] = random.normal(0, spread)
    return np.convolve(shocks, memory ** np.arange(days))[:days]


def sales_lines(
    random: np.random.Generator, days: pd.DatetimeIndex, quantity: np.ndarray, paid: np.ndarray
) -> pd.DataFrame:
    moment = days + pd.to_timedelta(random.integers(8 * 3600, 22 * 3600, len(days)), unit="s")
    return pd.DataFrame({"timestamp": moment, "quantity": quantity, "unit_price": paid.round(2)})


def write_csv(inputs: dict[str, pd.DataFrame], folder: Path) -> dict[str, Path]:
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in inputs.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    return {name: folder / f"{name}.csv" for name in inputs}
