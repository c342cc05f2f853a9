"""What a run did, in numbers and in the words that close the command."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.fit_columns import add_up
from edf_spark.planning.gains import ShopGain, shop_gains
from edf_spark.planning.plan_columns import ALL_STORES
from edf_spark.planning.steering.results import GoalResult, goal_results
from edf_spark.pricing.guard import share_of_profit
from edf_spark.publishing.coverage import KINDS, Coverage, coverage_of
from edf_spark.publishing.goals import goal_lines
from edf_spark.publishing.held import HeldPlans, held_columns, held_example, held_plans
from edf_spark.publishing.oversight import Oversight, oversight_of, oversight_sums
from edf_spark.runtime.wording import count_of

_UNTESTED = "none, so the gain is an untested estimate; experiment.control_share measures it"
_FLAGS = {
    "on_track": "plan_on_track",
    "behind": "NOT plan_on_track",
    "changed": "plan_plan_changed",
    "newly_borrowing": "borrowed AND path_price IS NOT NULL AND plan_plan_changed IS NULL",
    "stores_differ": f"share_at_price < {ALL_STORES}",
    "breaking_limits": "size(plan_broken_limits) > 0",
    "below_cost": "plan_unit_profit < 0 AND basket_margin IS NULL AND plan_sell_by IS NULL",
    "updated": "made_by = 'update'",
    "wait_for_wave": "plan_waits_until IS NOT NULL",
    "in_waves": "assigned_arm IS NOT NULL",
    "missed": "plan_missed_price IS NOT NULL",
    "booked": "path_deal_price IS NOT NULL",
    "unseen": "unseen_deals > 0",
    "taxed": "plan_tax_rate > 0",
    "with_profit": "plan_expected_profit IS NOT NULL",
    "untaxed": "plan_lacks_tax_rate",
    "costed": "cost_share > 0",
    "costs_above": "cost_share > 1",
    "costs_far_below": "cost_share < 0.05",
}
_SUMS = {
    "expected_units": "plan_expected_units",
    "baseline_units": "plan_baseline_units",
    "rise": "plan_baseline_revenue * (plan_final_price / plan_current_price - 1)",
    "unexplained_gain": "if(is_explained, 0, plan_expected_profit - plan_baseline_profit)",
    "costed_revenue": "if(plan_baseline_profit IS NULL, 0, plan_baseline_revenue)",
}


@dataclass(frozen=True)
class Totals:
    """Sums over the products of a run or a what-if. Profit is over those whose cost is known."""

    products: int
    fitted: int
    eligible: int
    priced: int
    failed: int
    repriced: int
    expected_revenue: float
    baseline_revenue: float
    expected_profit: float | None
    baseline_profit: float | None
    mean_move: float
    max_move: float
    reasons: Mapping[str, int]
    statuses: Mapping[str, int]
    notes: Mapping[str, int]
    gains: tuple[ShopGain, ...] = ()
    on_track: int = 0
    behind: int = 0
    plans_changed: int | None = None
    stores_differ: int = 0
    nudge_cost: float = 0.0
    recent_revenue: float | None = None
    recent_profit: float | None = None
    breaking_limits: int = 0
    first_breaking_limit: str | None = None
    coverage: Coverage = field(default_factory=Coverage)
    newly_borrowing: int = 0  # priced with similar products' help, and not in the published plan
    below_cost: int = 0  # and neither cleared nor bringing other products
    first_below_cost: str | None = None
    taxed: int = 0
    costs_above: float = 0.0  # of the products with a cost, the share whose cost is above the price
    costs_far_below: float = 0.0
    oversight: Oversight = field(default_factory=Oversight)
    updated: int = 0  # of the `fitted`, those that were not refitted
    expected_units: float = 0.0
    baseline_units: float = 0.0
    price_change: float = 0.0  # from today to the last period, on average by revenue
    unexplained_share: float = (
        0.0  # the change of profit that no rule or clearance is behind, as a share of it
    )
    untaxed: int = 0  # priced for profit, with no tax rate where prices usually include one
    with_profit: int = 0
    held: HeldPlans = field(default_factory=HeldPlans)
    in_waves: int = 0
    wait_for_wave: int = 0
    missed: int = 0  # published changes that never reached the shelf
    first_missed: str | None = None
    goals: tuple[GoalResult, ...] = ()
    booked: int = 0  # products with a booked deal in the plan
    unseen: int = 0  # those with a listed deal that the till never showed
    first_unseen: str | None = None

    def claimed_share(self, control_share: float = 0.0) -> float | None:
        """The gain that the plans claim, as a share of what those outside the control earn."""
        rows = [row for row in self.gains if row.category is None and row.baseline > 0 and row.gain > 0]
        return rows[0].gain / rows[0].baseline / (1 - control_share) if rows else None


@dataclass(frozen=True)
class RunSummary:
    run_id: str
    as_of: date
    warehouse: str
    published: bool
    totals: Totals
    rejected_rows: int = 0
    message: str | None = None
    timings: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    shop: str = ""
    test: tuple[str, ...] = ()
    alert: str = ""
    tax: str = ""
    waves: tuple[str, ...] = ()
    scorecard: tuple[str, ...] = ()

    def __str__(self) -> str:
        totals = self.totals
        lines = {
            "Costs": "\n".join(totals.coverage.cost_lines),
            "Held": "\n".join(totals.held.lines()),
            "Tax": self.tax,
            "Priced": str(totals.coverage),
            "For more": "\n".join(totals.coverage.advice),
            "Shop": self.shop,
            "Products": f"{totals.products:,} in, {totals.eligible:,} eligible, "
            f"{totals.priced:,} priced, {totals.failed:,} failed",
            "Models": f"{totals.updated:,} updated, {totals.fitted - totals.updated:,} refitted"
            * bool(totals.updated),
            "Not priced": counted(totals.reasons),
            "Plans": counted(totals.statuses),
            "Changes": _changes(totals),
            "Review": "\n".join(totals.oversight.review_lines),
            "Goals": "\n".join(goal_lines(totals.goals)),
            "Deals": "\n".join(_deal_lines(totals)),
            "Budget": totals.oversight.budget_line,
            "Relations": "\n".join(totals.oversight.relation_lines),
            "Clearance": f"{totals.on_track:,} on track, {totals.behind:,} behind"
            * bool(totals.on_track + totals.behind),
            "Notes": "\n".join(f"{count_of(count, 'plan')}: {note}" for note, count in totals.notes.items()),
            "Level": f"prices end {totals.price_change:+z.1%} from today's, on average by revenue"
            * bool(totals.baseline_revenue),
            "Units": against_baseline(totals.expected_units, totals.baseline_units)
            * bool(totals.baseline_units),
            "Revenue": against_baseline(totals.expected_revenue, totals.baseline_revenue)
            if totals.baseline_revenue or totals.expected_revenue
            else "",
            "Profit": against_baseline(totals.expected_profit, totals.baseline_profit),
            "Gain": "\n".join(
                line for row in totals.gains if row.category is None for line in _gain_lines(row)
            ),
            "Waves": "\n".join(self.waves),
            "So far": "\n".join(self.scorecard),
            "Test": "\n".join(self.test) or _UNTESTED * bool(totals.gains and not totals.in_waves),
            "Rejected": f"{count_of(self.rejected_rows, 'input row')} (see rejected_rows)"
            if self.rejected_rows
            else "",
            "Warnings": "\n".join(self.warnings),
            "Prices": "published to current_prices" if self.published else f"not published: {self.message}",
            "Tables": self.warehouse,
        }
        body = (
            f"  {label:<11}" + text.replace("\n", "\n" + " " * 13) for label, text in lines.items() if text
        )
        alerts = filter(None, (self.alert, totals.held.alert(totals.priced)))
        return "\n".join([*alerts, f"Run {self.run_id}, history to {self.as_of}", *body])


def against_baseline(expected: float | None, baseline: float | None) -> str:
    if expected is None or baseline is None:
        return ""
    share = f", {(expected - baseline) / baseline:+z.1%}" if baseline > 0 else ""
    return f"{expected:,.0f} expected, against {baseline:,.0f} at today's prices ({expected - baseline:+z,.0f}{share})"


def _changes(totals: Totals) -> str:
    since = (
        ""
        if totals.plans_changed is None
        else f"; {count_of(totals.plans_changed, 'plan')} changed since the last run"
    )
    return f"{count_of(totals.repriced, 'price')} to change now{since}" if totals.priced else ""


def _deal_lines(totals: Totals) -> Iterator[str]:
    if totals.booked:
        yield f"booked for {count_of(totals.booked, 'product')}; see current_prices.deal_price"
    if totals.unseen:
        yield (
            f"the till never showed a listed deal of {count_of(totals.unseen, 'product')}, such as "
            f"{totals.first_unseen!r}; edf promotions has each as not_seen"
        )


def _gain_lines(row: ShopGain) -> Iterator[str]:
    share = f" ({row.gain / row.baseline:+z.1%})" if row.baseline > 0 else ""
    interval = f"80% interval {row.gain_low:+z,.0f} to {row.gain_high:+z,.0f}"
    yield f"{row.gain:+z,.0f} {row.objective}{share} for the shop, {interval}"
    if row.similar_gain:
        yield f"about {row.own_gain:+z,.0f} rests on own sales, and {row.similar_gain:+z,.0f} on similar products"
    yield f"{row.half_elastic_gain:+z,.0f} if demand is only half as elastic as estimated"


def counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def total_up(staged: DataFrame, context: RunContext) -> Totals:
    """From rows of `staged_plans`, in one small aggregate."""
    move = F.expr("abs(coalesce(get(published_price, 0), plan_first_price) / plan_current_price - 1)")
    notes = F.transform(
        "plan_notes", lambda note: F.regexp_replace(note, r"is \d+ days old", "is over a week old")
    )
    money = [
        f"{plan}_{name}" for plan in ("expected", "baseline", "recent") for name in ("revenue", "profit")
    ]
    kinds = {
        "basis": F.col("plan_basis"),
        "reason": F.get("reason_codes", 0),
        "is_priced": F.col("plan_first_price").isNotNull(),
        "lacks_cost": F.expr("plan_cost_basis = 'unknown' AND plan_objective = 'profit'"),
        **held_columns(),
        "status": F.col("plan_status"),
        "notes": notes,
    }
    by_outcome = (
        staged.withColumns(kinds)
        .groupBy(*KINDS, "status", "notes", "held_for")
        .agg(
            F.sum(F.greatest("daily_revenue", F.lit(0.0))).alias("revenue"),
            *oversight_sums(),
            held_example(),
            *(F.sum(F.expr(value)).alias(name) for name, value in _SUMS.items()),
            F.count("*").alias("products"),
            F.count("kind").alias("fitted"),
            F.count("path_price").alias("priced"),
            F.count(F.when(move > 0, 1)).alias("repriced"),
            F.sum(move).alias("moves"),
            F.max(move).alias("max_move"),
            *(F.sum(F.expr(f"int({flag})")).alias(name) for name, flag in _FLAGS.items()),
            F.collect_list(F.when(F.col("gain_key").isNotNull(), F.struct("gain_key", "gain_sums"))).alias(
                "gains"
            ),
            F.flatten(F.collect_list("goal_sums")).alias("goals"),
            *(F.sum(f"plan_{name}").alias(name) for name in (*money, "nudge_cost")),
            *(
                F.min(F.when(F.expr(_FLAGS[name]), F.col("product_id"))).alias(f"first_{name}")
                for name in ("breaking_limits", "below_cost", "missed", "unseen")
            ),
        )
    )
    groups = [row.asDict() for row in by_outcome.collect()]

    def total(name: str) -> float | None:
        values = [group[name] for group in groups if group[name] is not None]
        return sum(values) if values else None

    def first(name: str) -> str | None:
        return min(filter(None, (group[f"first_{name}"] for group in groups)), default=None)

    def count_by(name: str) -> dict[str, int]:
        counts: dict[str, int] = {}
        for group in groups:
            for key in group[name] if isinstance(group[name], list) else filter(None, [group[name]]):
                counts[key] = counts.get(key, 0) + group["products"]
        return dict(sorted(counts.items(), key=lambda item: (-item[1], item[0])))

    reasons, statuses, priced = count_by("reason"), count_by("status"), int(total("priced") or 0)
    return Totals(
        products=int(total("products") or 0),
        fitted=int(total("fitted") or 0),
        eligible=int(total("products") or 0) - sum(reasons.values()),
        priced=priced,
        failed=reasons.get("fit_failed", 0) + statuses.get("failed", 0),
        repriced=int(total("repriced") or 0),
        expected_revenue=total("expected_revenue") or 0.0,
        baseline_revenue=total("baseline_revenue") or 0.0,
        expected_profit=total("expected_profit"),
        baseline_profit=total("baseline_profit"),
        mean_move=(total("moves") or 0.0) / max(priced, 1),
        max_move=max((group["max_move"] or 0.0 for group in groups), default=0.0),
        reasons=reasons,
        statuses=statuses,
        notes=count_by("notes"),
        on_track=int(total("on_track") or 0),
        stores_differ=int(total("stores_differ") or 0),
        nudge_cost=total("nudge_cost") or 0.0,
        recent_revenue=total("recent_revenue"),
        recent_profit=total("recent_profit"),
        breaking_limits=int(total("breaking_limits") or 0),
        first_breaking_limit=first("breaking_limits"),
        below_cost=int(total("below_cost") or 0),
        first_below_cost=first("below_cost"),
        in_waves=int(total("in_waves") or 0),
        wait_for_wave=int(total("wait_for_wave") or 0),
        missed=int(total("missed") or 0),
        first_missed=first("missed"),
        booked=int(total("booked") or 0),
        unseen=int(total("unseen") or 0),
        first_unseen=first("unseen"),
        updated=int(total("updated") or 0),
        taxed=int(total("taxed") or 0),
        costs_above=(total("costs_above") or 0) / (total("costed") or 1),
        costs_far_below=(total("costs_far_below") or 0) / (total("costed") or 1),
        expected_units=total("expected_units") or 0.0,
        baseline_units=total("baseline_units") or 0.0,
        price_change=(total("rise") or 0.0) / (total("baseline_revenue") or 1.0),
        unexplained_share=share_of_profit(
            *(total(name) or 0.0 for name in ("unexplained_gain", "baseline_profit", "costed_revenue"))
        ),
        untaxed=int(total("untaxed") or 0),
        with_profit=int(total("with_profit") or 0),
        held=held_plans(groups),
        coverage=coverage_of(groups),
        oversight=oversight_of(groups),
        newly_borrowing=int(total("newly_borrowing") or 0),
        behind=int(total("behind") or 0),
        plans_changed=None if total("changed") is None else int(total("changed") or 0),
        goals=tuple(goal_results((text for group in groups for text in group["goals"]), context)),
        gains=tuple(
            shop_gains(
                add_up((key, np.array(sums, float)) for group in groups for key, sums in group["gains"])
            )
        ),
    )
