import pytest

from edf_spark import InputError, Settings, load_settings
from edf_spark.settings.loading import back_at_default
from scripts.reference import PAGES, ROOT


@pytest.mark.parametrize("path", PAGES)
def test_reference_is_up_to_date(path):
    assert (ROOT / path).read_text(encoding="utf-8") == PAGES[path](), "run: python -m scripts.reference"


def test_default_file_gives_the_defaults():
    assert load_settings(ROOT / "conf" / "default.toml") == Settings()


@pytest.mark.parametrize("path", sorted((ROOT / "conf").rglob("*.toml")), ids=lambda path: path.name)
def test_shipped_settings_survive_being_stored(path):
    settings = load_settings(path)
    assert Settings.from_json(settings.to_json()) == settings


def test_set_takes_toml_values_and_bare_words_over_the_file():
    overrides = [
        "model.kind=counts",
        "pricing.price_endings=[0.49, 0.99]",
        'pricing.categories."Pet food".max_step=none',
    ]
    settings = load_settings(ROOT / "conf" / "paper.toml", overrides)
    assert (settings.model.kind, settings.model.pooling, settings.pricing.price_endings) == (
        "counts",
        False,
        (0.49, 0.99),
    )
    assert settings.pricing.categories == {"Pet food": {"max_step": None}}


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("pricing.max_stpe=0.1", "did you mean pricing.max_step?"),
        ("priceing.periods=4", "did you mean pricing?"),
        ("periods=4", "did you mean pricing.periods?"),
        ("pricing.products.a.max_prise=4", "did you mean pricing.products.a.max_price?"),
        ("pricing.min_sell_through=70", "must be at most 1"),
        ("pricing.periods=true", "must be a whole number"),
        ("pricing.max_step=nan", "must be a number"),
        ("model.kind=arima", 'must be one of "counts", "paper"'),
        ("calendar.timezone=London", "is not a time zone"),
        ("calendar.country=England", "is not a country"),
        ("pricing.periods", "has no value"),
    ],
)
def test_wrong_setting_is_refused_with_the_fix(override, message):
    with pytest.raises(InputError) as refused:
        load_settings(overrides=[override])
    assert message in str(refused.value)


def test_settings_that_a_later_run_forgot_are_found():
    rules = ["pricing.min_margin=0.2", "pricing.products.a.locked=true", "transactions.decimal=','"]
    before = load_settings(overrides=[*rules, "pricing.max_step=0.05"])
    now = load_settings(overrides=["pricing.max_step=0.2"])
    assert back_at_default(before, now) == ["pricing.min_margin", "pricing.products"]
    assert back_at_default(Settings.from_json(before.to_json()), before) == []
