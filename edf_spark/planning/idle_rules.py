"""Name the rules that match no product. Their limits would be lifted without a word."""

import re
from collections.abc import Collection

from edf_spark.runtime.progress import log
from edf_spark.settings.loading import Settings

# What a spreadsheet leaves of an id: it drops leading zeros, and people change case and spacing.
SLIPS = r"^0+|\.0$|\s"


def loosely(name: str) -> str:
    return re.sub(SLIPS, "", name.lower())


def named_products(settings: Settings) -> list[str]:
    return [*settings.pricing.products, *settings.transactions.exclude_products]


def warn_of_idle_rules(
    settings: Settings, product_ids: Collection[str], categories: Collection[str]
) -> tuple[str, ...]:
    """Returns the warnings too. Of the shop's ids, only those like one of `named_products` are needed."""
    scopes = {
        "pricing.categories": (settings.pricing.categories, categories),
        "pricing.products": (settings.pricing.products, product_ids),
        "transactions.exclude_products": (settings.transactions.exclude_products, product_ids),
    }
    warnings = []
    for key, (names, known) in scopes.items():
        alike = {loosely(str(name)): name for name in sorted(known, key=str)}
        idle = [
            repr(name) + (f" (did you mean {alike[loosely(name)]!r}?)" if loosely(name) in alike else "")
            for name in names
            if name not in known
        ]
        if idle:
            warnings.append(f"{key} is not applied for {', '.join(idle)}: no product matches")
            log.warning("%s", warnings[-1])
    return tuple(warnings)
