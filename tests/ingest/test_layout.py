import pytest

from edf_spark import InputError
from edf_spark.ingest.opening.layout import decode
from edf_spark.settings.inputs import InputSettings


def decoded(content):
    return decode(content, True, "inventory", InputSettings(), "stock.csv")


def test_western_code_page_is_read_with_a_warning(caplog):
    assert decoded("Grüße, açúcar, 5 €".encode("cp1252")) == ("Grüße, açúcar, 5 €", "cp1252")
    assert "inventory.encoding" in caplog.text


@pytest.mark.parametrize(
    "content", ["Молоко".encode("cp1251"), "牛奶".encode("gbk"), "café".encode() + b"\xeb,"]
)
def test_garbled_text_is_refused(content):
    with pytest.raises(InputError, match=r"stock\.csv.*set inventory\.encoding"):
        decoded(content)
