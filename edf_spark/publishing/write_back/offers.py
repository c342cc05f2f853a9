"""Which of a row's prices to change, so that shoppers pay the planned one. No "was" price is raised or made."""

from typing import NamedTuple

from edf_spark.publishing.write_back.prices import AS_IT_WAS, ON_DEAL, UNKNOWN, WRITTEN, Wanted


class Offer(NamedTuple):
    """A row's prices as shoppers see them, with tax. A sale that has ended is none."""

    price: float
    sale_price: float | None = None
    compare_at_price: float | None = None
    sale_is_booked: bool = False  # it has yet to start

    @property
    def paid(self) -> float:
        return self.price if self.sale_is_booked else min(self.sale_price or self.price, self.price)

    @property
    def was(self) -> float | None:
        """What is shown struck through."""
        higher = self.compare_at_price or self.price
        return higher if higher > self.paid else None

    def agrees_with(self, wanted: Wanted) -> bool:
        return wanted.expects(self.paid) or self.is_deal_on(wanted) or wanted.is_listed_deal(self.paid)

    def is_deal_on(self, wanted: Wanted) -> bool:
        """A sale price or a compare-at price that has stood for months is no deal: the run took it as today's."""
        if wanted.is_deal(self.paid) and wanted.is_todays(self.was):
            return True
        is_bare_deal = wanted.is_deal(self.paid) and self.paid == self.price
        return not wanted.expects(self.paid) and (wanted.expects(self.was) or is_bare_deal)


def repriced(offer: Offer, wanted: Wanted) -> tuple[dict[str, float | None], str]:
    """The fields to change, where None empties one; and what became of the price."""
    if not offer.agrees_with(wanted):
        return {}, f"{UNKNOWN}: {offer.paid:.10g}, not {wanted.today:.10g}"
    if offer.is_deal_on(wanted):
        return _during_deal(offer, wanted)
    price, sale = wanted.price, offer.sale_price
    if wanted.is_met_by(offer.paid):
        return {}, AS_IT_WAS
    if offer.paid < offer.price and price < offer.price:
        return {"sale_price": price}, WRITTEN
    if sale and offer.sale_is_booked and sale < price:
        return ({}, ON_DEAL) if price > offer.price else ({"price": price}, WRITTEN)
    if sale:
        return {"price": price, "sale_price": None}, f"{WRITTEN}, which ends its sale"
    if offer.compare_at_price and price < offer.compare_at_price <= offer.price:  # the cut would make it show
        return {"price": price, "compare_at_price": price}, WRITTEN
    return {"price": price}, WRITTEN


def _during_deal(offer: Offer, wanted: Wanted) -> tuple[dict[str, float | None], str]:
    price, regular = wanted.price, offer.was if wanted.expects(offer.was) else None
    if price <= offer.paid:
        ended = {"sale_price": offer.sale_price, "compare_at_price": offer.compare_at_price and regular}
        return {
            "price": price,
            **{field: None for field, had in ended.items() if had},
        }, f"{WRITTEN}, which ends its deal"
    if wanted.is_met_by(regular or wanted.today):
        return {}, AS_IT_WAS
    if regular and price < regular:
        return {"compare_at_price" if offer.compare_at_price else "price": price}, WRITTEN
    return {}, ON_DEAL
