"""One spelling for ids and categories: "é" can be stored as one character or as two, which look the same."""

import unicodedata
from typing import Any

# Outside these ranges a character may be part of a decomposed one. Text within them needs no look.
MAY_BE_DECOMPOSED = r"[^\x00-\u02FF\u0400-\u0482\u3041-\u3096\u30A1-\u30FF\u4E00-\u9FFF\uAC00-\uD7A3]"
# Compared across rows and inputs.
MATCHED_TEXT = (
    "product_id",
    "category",
    "substitute_group",
    "price_line",
    "store",
    "zone",
    "size_family",
    "reference_id",
)


def composed(value: Any) -> Any:
    """Text in Unicode's form NFC, and anything else as it is."""
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value
