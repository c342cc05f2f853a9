import shlex

import pytest

from edf_spark import InputError, Settings, load_settings
from edf_spark.settings.dropped import back_at_default, refuse_lifted_rules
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
        ("pricing.max_step=5", "pricing.max_step = 5 reads as 500%: write 5% as 0.05"),
        ("pricing.max_step=5%", "write 20% as 0.2"),
        ("pricing.categories.Tea.max_competitor_gap=10", "Tea.max_competitor_gap = 10 reads as 1000%"),
        ("pricing.category_min_revenue=98", "write 98% as 0.98"),
        ("pricing.min_gain=1", "write 1% as 0.01"),
        ("publish.max_move=25", "write 25% as 0.25"),
        (
            "pricing.products.a={min_price=5, max_price=4}",
            "a.min_price = 5 is above pricing.products.a.max_price",
        ),
        ("pricing.periods", "has no value"),
        ("pricing=3", "pricing must be a table, not 3"),
        ("pricing.tax_rate=20", "pricing.tax_rate = 20 is not a fraction below 1: write 20% as 0.2"),
        ("pricing.price_endings=[0.49, 99]", "pricing.price_endings must be below 1, not 99"),
        ("pricing.products.a.sell_by=soon", 'a.sell_by = "soon" is not a date: write it as 2024-01-31'),
        ("pricing.restocked=yes", 'pricing.restocked must be one of "auto", true, false, not "yes"'),
        ("pricing.locked=1", "pricing.locked must be true or false, not 1"),
        ("prices.delimiter=tab", 'prices.delimiter must be 1 character, not "tab"'),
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


def test_a_past_run_s_settings_open_though_they_would_be_refused_now():
    stored = Settings().to_json().replace('"max_step": 0.1', '"max_step": 5.0')
    assert (
        load_settings(overrides=["pricing.periods=2"], base=Settings.from_json(stored)).pricing.max_step == 5
    )


@pytest.mark.parametrize(
    "rule",
    [
        "pricing.min_price=2",
        "pricing.max_step=0.05",
        "pricing.price_endings=[0.99]",
        "pricing.products.a.locked=true",
        'pricing.categories."Pet\'s food".min_margin=0.3',
        "pricing.tax_rate=0.2",
        "review.mode=all",
        "review.min_chance=0.99",
        "publish.max_move=0.3",
    ],
)
def test_a_rule_is_lifted_only_by_the_line_that_the_refusal_gives(rule):
    before = Settings.from_json(load_settings(overrides=[rule]).to_json())
    refuse_lifted_rules(before, load_settings(overrides=[rule]))
    with pytest.raises(InputError) as refused:
        refuse_lifted_rules(before, Settings())
    flag, line = shlex.split(str(refused.value).splitlines()[-1])
    assert (flag, line.split("=")[0]) == ("--set", rule.split("=")[0])
    refuse_lifted_rules(before, load_settings(overrides=[line]))


def test_dropping_what_loosened_a_rule_or_is_no_rule_is_allowed():
    looser = [
        "pricing.max_step=none",
        "pricing.products.a.max_step=0.3",
        "pricing.periods=4",
        "publish.max_lost_share=1",
    ]
    refuse_lifted_rules(load_settings(overrides=looser), Settings())
    locks = load_settings(overrides=[f"pricing.products.p{number}.locked=true" for number in range(20)])
    with pytest.raises(InputError, match="and 12 more"):
        refuse_lifted_rules(locks, Settings())
    refuse_lifted_rules(locks, load_settings(overrides=["pricing.products={}"]))
