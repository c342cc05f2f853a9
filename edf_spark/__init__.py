"""Price elasticities, demand forecasts and weekly price plans for a retail catalog.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from edf_spark.errors import EdfError, InputError, NotPublishedError, WarehouseBusyError

if TYPE_CHECKING:
    from edf_spark.api import backtest, evaluate, forecast, plan, promotions, run, what_if, write_report
    from edf_spark.engines.in_pandas.run import run_in_pandas
    from edf_spark.publishing.summary import RunSummary
    from edf_spark.settings.loading import Settings, load_settings

__all__ = [
    "EdfError",
    "InputError",
    "NotPublishedError",
    "RunSummary",
    "Settings",
    "WarehouseBusyError",
    "backtest",
    "evaluate",
    "forecast",
    "load_settings",
    "plan",
    "promotions",
    "run",
    "run_in_pandas",
    "what_if",
    "write_report",
]

_HOMES = {
    "Settings": "settings.loading",
    "load_settings": "settings.loading",
    "run_in_pandas": "engines.in_pandas.run",
    "RunSummary": "publishing.summary",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `demand` and `pricing` load without Spark."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)
