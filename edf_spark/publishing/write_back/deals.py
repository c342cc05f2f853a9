"""Booked deals on a platform: as a sale price with its dates where it has those, and else on their own days."""

from datetime import date

from edf_spark.publishing.write_back.offers import Offer, repriced
from edf_spark.publishing.write_back.prices import AS_IT_WAS, UNKNOWN, WRITTEN, Wanted

Fields = dict[str, float | str | None]


def with_deal(offer: Offer, wanted: Wanted, day: date, has_dates: bool, has_was: bool) -> tuple[Fields, str]:
    """As `repriced`. A "was" price is made only for a booked deal, and is the lowest of the 30 days before it."""
    deal, is_on = wanted.booked, bool(wanted.booked and wanted.booked.start <= day)
    fields: Fields
    # A "was" price above the regular one is the shop's own, such as a list price.
    has_own_was = (offer.compare_at_price or 0) > max(wanted.today, wanted.price) + wanted.tolerance
    if wanted.is_listed_deal(offer.paid) and not wanted.expects(offer.paid):  # our last file put it there
        ended = {
            "sale_price": offer.sale_price,
            "compare_at_price": offer.compare_at_price and not has_own_was,
        }
        fields = {"price": wanted.price, **{field: None for field, had in ended.items() if had}}
        outcome, other_sale = f"{WRITTEN}, which ends its deal", None
    else:
        found, outcome = repriced(offer, wanted)
        fields, other_sale = {**found}, offer.sale_price
    if not deal or outcome.startswith(UNKNOWN):
        return fields, outcome
    is_ours = offer.sale_is_booked and other_sale == deal.price
    if has_dates and other_sale and not (is_on or is_ours):  # a row holds one sale at a time
        return fields, f"its booked deal waits, because its row has another sale: {other_sale:.10g}"
    if has_dates:
        dates = {"sale_starts": f"{deal.start} 00:00:00", "sale_ends": f"{deal.end} 23:59:59"}
        return fields | {
            "price": fields.get("price", wanted.price),
            "sale_price": deal.price,
        } | dates, WRITTEN
    if not is_on:
        return fields, outcome
    if offer.paid == deal.price:
        return {}, AS_IT_WAS
    fields = {"price": deal.price} | ({"sale_price": None} if offer.sale_price else {})
    if has_was and not has_own_was:
        fields["compare_at_price"] = deal.was if deal.was > deal.price else None
    return fields, WRITTEN
