// Promotions: past deals by what they earned, the parts of one, and the calendar.
const PART_WORDS = {
  part_lift: "Further units", part_discount: "Discount on usual units", part_neighbours: "Taken from neighbours",
  part_later_weeks: "Taken from later weeks", part_baskets: "Baskets", part_funding: "Funding", part_fixed_cost: "Fixed cost",
};
const dealName = (deal) => [deal.name ?? deal.id, deal.zone].filter(Boolean).join(", ");
const dealRange = (deal) => (deal.gain == null ? "–" : `${signed(deal.incremental_profit_low)} to ${signed(deal.incremental_profit_high)}`);

function promotionsCard() {
  const found = DATA.promotions;
  if (!found) return null;
  const earned = found.valued ? ` They added ${signed(found.total.gain)} to profit, and ${whole(found.losers)} lost money.` : "";
  return wide(card("Promotions", `${whole(found.count)} past deals.${earned}`,
    el("a", { href: "#promotions" }, "What each deal earned, and which to run next")));
}

function promotionsPage() {
  const found = DATA.promotions, parts = el("div", { id: "parts" }), number = (title, cell) => [title, cell, true];
  const show = (title, deal) => parts.replaceChildren(el("h3", {}, title), deal.gain == null ? soft("It has no cost, so no profit.") : waterfall(deal));
  const opens = (deal, text) => Object.assign(el("button", { class: "link" }, text), {
    onclick: () => (show(`${dealName(deal)}: ${percent(deal.discount)} off from ${deal.start}`, deal), parts.scrollIntoView({ block: "nearest" })),
  });
  const ranked = grid({ rows: found.deals, label: "Search the deals", placeholder: "Product or category", pageRows: 15, columns: {
    id: ["Product", (deal) => opens(deal, dealName(deal))], start: ["From", (deal) => deal.start], end: ["To", (deal) => deal.end],
    discount: number("Cut", (deal) => percent(deal.discount)), units: number("Sold", (deal) => whole(deal.units)),
    baseline_units: number("Baseline", (deal) => whole(deal.baseline_units)), gain: number("Profit added", (deal) => signed(deal.gain)),
    incremental_profit_low: number("80% interval", dealRange),
    break_even_funding: number("Break-even funding a unit", (deal) => amount(deal.break_even_funding == null ? null : +deal.break_even_funding.toFixed(DATA.run.price_decimals))),
  } });
  show("All past deals", found.total);
  return [
    el("a", { href: "#" }, "← The catalog"), el("h1", {}, "Promotions"),
    soft(`From the history to ${found.as_of}.`, found.unseen > 0 && ` The till never showed ${whole(found.unseen)} listed deals, which are left out.`),
    el("div", { class: "cards" },
      card("Where the profit comes from", "Choose a deal below to see its own parts.", parts),
      card("By category", "The last two are shares of the further units.", table([
        ["Category", (row) => row.category ?? "None"], number("Deals", (row) => whole(row.deals)), number("Profit added", (row) => signed(row.gain)),
        number("Lift", (row) => percent(row.lift)), number("Neighbours", (row) => percent(row.from_neighbours)),
        number("Later weeks", (row) => percent(row.from_later_weeks)),
      ], found.categories)),
      wide(Object.assign(card("Past deals", found.count > found.deals.length && `The ${whole(found.deals.length)} that gained or lost most.`,
        ranked.search, ranked.parts), { id: "deals" })),
      wide(Object.assign(calendarCard(found, opens), { id: "calendar" }))),
  ];
}

// Each part starts where the one before it ended.
function waterfall(deal) {
  let sum = 0;
  const steps = Object.entries(PART_WORDS).filter(([name]) => deal[name]).map(([name, label]) => [label, sum, (sum += deal[name])]);
  steps.push(["Profit added", 0, deal.gain, BLUE]);
  const ends = steps.flatMap(([, from, to]) => [from, to]), low = Math.min(...ends), span = Math.max(...ends) - low || 1;
  return el("div", { class: "bars" }, steps.map(([label, from, to, color = to < from ? ORANGE : GREEN]) => [
    el("span", {}, label),
    el("div", { class: "bar", style: `margin-left:${(100 * (Math.min(from, to) - low)) / span}%;width:${(100 * Math.abs(to - from)) / span}%;background:${color}` }),
    el("span", { class: "number" }, signed(to - from)),
  ]));
}

function calendarCard({ calendar, calendar_count: count, calendar_gain: gain }, opens) {
  if (!count) return card("Calendar", "Run edf promotions --propose for the deals that would pay best.");
  const starts = [...new Set(calendar.map((deal) => deal.start))].sort(), products = Map.groupBy(calendar, address);
  const cell = (deal) => deal && el("div", { class: deal.status },
    deal.status === "booked" ? `Booked: ${deal.price == null ? percent(deal.discount) : amount(deal.price)}` : opens(deal, `${percent(deal.discount)} off, ${signed(deal.gain)}`));
  const about = `The proposed deals should add ${signed(gain)} to profit. None is published until you book it.`;
  return card("Calendar", count > calendar.length ? `${about} These are the best ${whole(calendar.length)} of ${whole(count)}.` : about, table([
    ["Product", (deals) => dealName(deals[0])], ...starts.map((start) => [start, (deals) => cell(deals.find((deal) => deal.start === start))]),
  ], [...products.values()]));
}
