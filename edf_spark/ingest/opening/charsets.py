"""Python looks at a file's start and Java reads the rest, so both must mean the same by an encoding."""

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from edf_spark.errors import InputError

# Java does not know these names of Python's, or takes them for IBM's code pages instead of Microsoft's.
_JAVA_NAMES = {
    "cp932": "windows-31j",
    "cp949": "x-windows-949",
    "cp950": "x-windows-950",
    "cp874": "x-windows-874",
    "big5hkscs": "Big5-HKSCS",
    "euc_jp": "EUC-JP",
    "euc_kr": "EUC-KR",
    "iso2022_jp": "ISO-2022-JP",
    "mac-roman": "x-MacRoman",
    "mac-cyrillic": "x-MacCyrillic",
    "mac-greek": "x-MacGreek",
    "mac-latin2": "x-MacCentralEurope",
    "mac-turkish": "x-MacTurkish",
}


def java_charset(encoding: str) -> str:
    return _JAVA_NAMES.get(
        encoding, encoding.replace("-le", "le").replace("-be", "be").replace("iso8859", "iso-8859")
    )


def require_same_reading(spark: SparkSession, letters: set[str], encoding: str, path: str) -> None:
    """`letters` are those that Python found in the file."""
    if encoding.startswith("utf") or encoding == "cp1252":
        return
    text = "".join(sorted(letter for letter in letters if letter.isalnum()))
    try:
        read = (
            spark.range(1)
            .select(F.decode(F.lit(text.encode(encoding)), java_charset(encoding)))
            .collect()[0][0]
        )
    except Exception:  # each version of Spark has its own error for an unknown encoding
        read = None
    if read != text:
        raise InputError(f"{path}: Spark cannot read {encoding} as Python does; save the file as UTF-8")
