"""All settings, and reading them from TOML and `section.key=value` overrides."""

import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import holidays
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from edf_spark.errors import InputError, SettingsError
from edf_spark.records.text import composed
from edf_spark.settings.declare import Share, rule, setting
from edf_spark.settings.demand import (
    MAX_DAYS_AHEAD,
    BacktestSettings,
    CalendarSettings,
    EligibilitySettings,
    ModelSettings,
)
from edf_spark.settings.experiment import ExperimentSettings
from edf_spark.settings.inputs import CatalogSettings, CompetitorSettings, InputSettings, TransactionSettings
from edf_spark.settings.pricing import PricingSettings, RuleSettings
from edf_spark.settings.promotions import PromotionSettings
from edf_spark.settings.review import ReviewSettings
from edf_spark.settings.validate import Key, checked_values, refuse_percentage


@dataclass(frozen=True)
class PublishSettings:
    max_failed_share: Share = rule(
        0.2, "Do not publish if fits or solves fail for more than this share, and two or more, of products."
    )
    max_mean_move: NonNegativeFloat | None = rule(
        0.5,
        "Do not publish if first-period prices differ from today's by more than this on average.",
        percent_from=2,
    )
    max_move: NonNegativeFloat | None = rule(
        None,
        "Do not publish if any first-period price differs from today's by more than this.",
        percent_from=2,
    )
    max_loss: NonNegativeFloat | None = rule(
        0.5,
        "Do not publish if plans expect to lose more than this share of profit, and no rule or clearance is the cause.",
        percent_from=2,
    )
    max_gain: NonNegativeFloat | None = rule(
        0.5,
        "Do not publish if such plans claim to add more than this share of profit, which is too good to be true.",
        percent_from=5,
    )
    max_lost_share: Share = rule(
        0.8, "Do not publish if more than this share of the products priced now would lose their price."
    )


@dataclass(frozen=True)
class RunSettings:
    partitions: PositiveInt | None = setting(
        None, "Spark tasks for the fits and plans; by default from the cores and the catalog's size."
    )
    lease_minutes: PositiveFloat = setting(
        10.0, "A run on another machine that has been silent this long counts as dead."
    )
    one_driver: bool = setting(
        False, "On S3 with Delta's default log store: a promise that no two commands overlap."
    )


@dataclass(frozen=True)
class ReportSettings:
    detail_products: NonNegativeInt = setting(100, "Most products that get a detail page.")
    table_products: PositiveInt = setting(50_000, "Most products in the table.")
    frontier_products: NonNegativeInt = setting(
        2000, "Most products for which it draws the frontier, which takes planning them all once."
    )


@dataclass(frozen=True)
class Settings:
    """Every setting, by section. Build one with `load_settings`, which checks the values."""

    calendar: CalendarSettings = setting(CalendarSettings, "The retailer's calendar.")
    transactions: TransactionSettings = setting(TransactionSettings, "The sales log.")
    competitors: CompetitorSettings = setting(CompetitorSettings, "Competitor prices.")
    prices: InputSettings = setting(InputSettings, "Listed prices.")
    inventory: InputSettings = setting(InputSettings, "Stock counts.")
    products: InputSettings = setting(InputSettings, "Product descriptions.")
    deliveries: InputSettings = setting(InputSettings, "Scheduled deliveries.")
    stores: InputSettings = setting(InputSettings, "The price zone of each store.")
    scenario: InputSettings = setting(InputSettings, "The scenario of `edf forecast`.")
    eligibility: EligibilitySettings = setting(EligibilitySettings, "Which products are fitted and priced.")
    model: ModelSettings = setting(ModelSettings, "The demand model.")
    pricing: PricingSettings = setting(PricingSettings, "The price plan and its rules.")
    experiment: ExperimentSettings = setting(ExperimentSettings, "Price tests: a control group, and nudges.")
    publish: PublishSettings = setting(PublishSettings, "Checks before `current_prices` is replaced.")
    backtest: BacktestSettings = setting(BacktestSettings, "`edf backtest`.")
    report: ReportSettings = setting(ReportSettings, "`edf report`.")
    run: RunSettings = setting(RunSettings, "How the job runs.")
    costs: InputSettings = setting(InputSettings, "Unit costs by date.")
    relations: InputSettings = setting(InputSettings, "Bounds on one price by another.")
    decisions: InputSettings = setting(InputSettings, "Reviewers' decisions.")
    review: ReviewSettings = setting(ReviewSettings, "Which changes wait for a decision.")
    catalog: CatalogSettings = setting(
        CatalogSettings, "The shop's own product file, for `edf export --catalog`."
    )
    promotions: PromotionSettings = setting(
        PromotionSettings, "Past and coming deals, and the proposed calendar."
    )

    def names(self, key: Key) -> bool:
        """Whether the user gave this key, if only its default, or emptied the table of rules that it is in."""
        given = getattr(self, "_given", ())
        return key in given or any(key[:length] in given for length in range(2, len(key)))

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=str)

    @staticmethod
    def from_json(text: str) -> "Settings":
        return _build(json.loads(text))


def load_settings(
    config: str | Path | None = None,
    overrides: Iterable[str] | Mapping[str, Any] = (),
    *,
    base: Settings | None = None,
) -> Settings:
    """The defaults (or `base`), then a TOML file, then overrides.

    Overrides are `"section.key=value"` texts as `--set` takes them, or a mapping from `"section.key"`.
    """
    given = {} if config is None else _read_toml(Path(config))
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            _merge(given, _nest(key, value))
    else:
        for text in overrides:
            _merge(given, _parse_override(text))
    values = json.loads(base.to_json()) if base else {}
    _merge(values, given)
    settings, typed = _build(values), dict(_leaves(given))
    for path, value in typed.items():
        refuse_percentage(getattr(settings, path[0]), path, value)
    if any(path[-1] in ("min_price", "max_price") for path in typed):
        _refuse_crossed_limits(settings.pricing)
    # Not a field: it says how the settings were written, and is neither stored nor compared.
    object.__setattr__(
        settings, "_given", {*getattr(base, "_given", ()), *(tuple(map(composed, path)) for path in typed)}
    )
    return settings


def _refuse_crossed_limits(pricing: PricingSettings) -> None:
    scoped = {
        f"pricing.{scope}.{name}": rules
        for scope in ("categories", "products")
        for name, rules in getattr(pricing, scope).items()
    }
    for where, rules in {"pricing": vars(pricing), **scoped}.items():
        floor, ceiling = rules.get("min_price"), rules.get("max_price")
        if floor and ceiling and floor > ceiling:
            raise SettingsError(f"{where}.min_price = {floor:g} is above {where}.max_price = {ceiling:g}")


def parse_day(day: date | str, name: str = "the as-of day") -> date:
    if isinstance(day, date):
        return day.date() if isinstance(day, datetime) else day
    try:
        return date.fromisoformat(day)
    except ValueError:
        raise InputError(f"{name} {day!r} is not a date: write it as 2024-01-31") from None


def _build(values: Mapping[str, Any]) -> Settings:
    defaults, checked = Settings(), checked_values(Settings, values)
    settings = Settings(**{name: replace(getattr(defaults, name), **keys) for name, keys in checked.items()})
    pricing = settings.pricing
    scoped = {
        scope: {
            composed(name): checked_values(RuleSettings, rules, ("pricing", scope, name))
            for name, rules in getattr(pricing, scope).items()
        }
        for scope in ("categories", "products")
    }
    if pricing.periods * pricing.period_days > MAX_DAYS_AHEAD:
        raise SettingsError(
            f"pricing.periods times pricing.period_days must be at most {MAX_DAYS_AHEAD} days"
        )
    for rules in (vars(pricing), *scoped["categories"].values(), *scoped["products"].values()):
        endings, decimals = rules.get("price_endings", ()), pricing.price_decimals
        if decimals is not None and any(round(ending, decimals) != ending for ending in endings):
            raise SettingsError(
                f"price_endings {list(endings)} need more than pricing.price_decimals = {decimals}"
            )
    regions = holidays.country_holidays(settings.calendar.country)
    if settings.calendar.subdivision not in (None, *regions.subdivisions, *regions.subdivisions_aliases):
        raise SettingsError(
            f"calendar.subdivision = {settings.calendar.subdivision!r} is not a region of {settings.calendar.country}, "
            f"which has {', '.join(regions.subdivisions) or 'none'}"
        )
    if pricing.change_weekday and pricing.period_days % 7:
        raise SettingsError("pricing.change_weekday needs a pricing.period_days of whole weeks")
    if settings.eligibility.min_elasticity > settings.eligibility.max_elasticity:
        raise SettingsError("eligibility.min_elasticity is above eligibility.max_elasticity")
    if settings.model.borrow_elasticity is True and not settings.model.pooling:
        raise SettingsError("model.borrow_elasticity needs model.pooling = true")
    for scope, rules in scoped.items():
        if len(rules) < len(getattr(pricing, scope)):
            raise SettingsError(f"pricing.{scope} has one name twice, in two Unicode forms: keep one")
    for name, rules in scoped["products"].items():
        if targets := [rule for rule in rules if rule.startswith("category_")]:
            raise SettingsError(
                f"pricing.products.{name}.{targets[0]} is a category's target: set it in pricing.categories"
            )
    excluded = tuple(map(composed, settings.transactions.exclude_products))
    return replace(
        settings,
        transactions=replace(settings.transactions, exclude_products=excluded),
        pricing=replace(pricing, categories=scoped["categories"], products=scoped["products"]),
    )


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read the settings file {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{path} is not valid TOML in UTF-8: {error}") from error


def _parse_override(text: str) -> dict[str, Any]:
    key, equals, spelled = text.partition("=")
    if not equals:
        raise SettingsError(f"--set {text} has no value: write section.key=value")
    try:
        value = tomllib.loads(f"value = {spelled}")["value"]
    except tomllib.TOMLDecodeError:
        value = spelled.strip() or spelled
    return _nest(key, value)


def _nest(key: str, value: Any) -> dict[str, Any]:
    try:
        nested = inner = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{key!r} is not a setting's name: quote any part that has spaces") from error
    while isinstance(inner[name := next(iter(inner))], dict):
        inner = inner[name]
    inner[name] = value
    return nested


def _merge(into: dict[str, Any], other: Mapping[str, Any]) -> None:
    for key, value in other.items():
        if isinstance(value, Mapping) and isinstance(into.get(key), dict):
            _merge(into[key], value)
        else:
            into[key] = value


def _leaves(values: Mapping[str, Any], within: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping) and value:
            yield from _leaves(value, (*within, name))
        else:
            yield (*within, name), value
