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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_byte_order_mark_beats_the_setting(encoding):
    text, _ = decode(
        "牛奶,5".encode(encoding), True, "inventory", InputSettings(encoding="cp1252"), "stock.csv"
    )
    assert text == "牛奶,5"


def test_utf_16_that_nothing_shows_needs_the_setting():
    content = "牛奶,5".encode("utf-16-le")
    with pytest.raises(InputError, match=r"If it is UTF-16, set inventory\.encoding"):
        decoded(content)
    assert decode(content, True, "inventory", InputSettings(encoding="utf-16-le"), "stock.csv")[0] == "牛奶,5"
