// One product's page.
const weekEnd = (week) => new Date(Date.parse(DATA.run.as_of) + week * 7 * 864e5).toISOString().slice(0, 10);

function productPage(detail) {
  const product = PRODUCTS.find((row) => row.id === detail.id && row.zone === detail.zone), { model, plan } = detail;
  return [
    el("p", {}, el("a", { href: "#" }, "← Catalog")),
    el("h1", {}, product.name ?? product.id),
    soft([product.id, product.zone, product.category, outcome(product.status)].filter(Boolean).join(" · ")),
    el("p", { class: plan ? "lead" : "warning" }, product.first_price != null ? product.why : `Not priced: ${product.why}`),
    [...(plan?.notes ?? []), ...(model?.notes ?? [])].map((note) => soft(`Note: ${note}.`)),
    plan?.untested_prices && el("p", { class: "warning" }, "This plan uses prices that were never charged."),
    el("div", { class: "tiles" }, model && modelTiles(model), plan && planTiles(plan)),
    el("div", { class: "cards" },
      detail.history && wide(salesHistory(detail)),
      plan && [demandCurve(detail), tradeOff(detail), plannedPrices(detail), plannedStock(detail), margin(detail), wide(schedule(detail))]),
  ];
}

function modelTiles(model) {
  const own = model.prior_source === "none" ? "" : `; ${percent(model.own_share)} own evidence, the rest from the ${model.prior_source}`;
  const fades = Math.abs(model.lasting_elasticity / model.elasticity - 1) > 0.15;
  return [
    tile("Elasticity", cents(model.elasticity), `95% interval ${cents(model.elasticity_low)} to ${cents(model.elasticity_high)}${own}` +
      (model.nudge_elasticity == null ? "" : `; history says ${cents(model.history_elasticity)}, and prices drawn by lot ${cents(model.nudge_elasticity)}`) +
      (fades ? `; ${cents(model.lasting_elasticity)} once shoppers are used to a price` : "")),
    model.cross_elasticity != null && tile("Cross elasticity", cents(model.cross_elasticity),
      `to the rest of its group; 95% interval ${cents(model.cross_elasticity_low)} to ${cents(model.cross_elasticity_high)}`),
    model.competitor_reply > 0 && tile("Competitors follow", percent(model.competitor_reply), `of a change, after about ${whole(model.reply_days)} days`),
    tile("Error on held-out weeks", percent(model.holdout_wape), `a 28-day mean has ${percent(model.naive_wape)}; ${whole(model.days_used)} days fitted`),
  ];
}

// The same figure as the tables have: what this product's prices add to the shop.
function gainTile(plan) {
  const gain = plan.group_gain ?? plan.gain, label = `Gain in ${plan.objective}`;
  if (plan.chance_of_gain == null) return tile(label, signed(gain), "today's price is kept");
  const own = Math.round(gain + (plan.taken_from_group ?? 0)), others = Math.round(gain) - own;
  return tile(label, signed(gain), others !== 0 && `${signed(own)} on its own sales, and ${signed(others)} on those of its substitutes`,
    // The stored interval is of its own sales with its neighbours' plans in force.
    (!others && Math.abs(gain - plan.gain) < 0.5 ? `80% interval ${signed(plan.gain_low)} to ${signed(plan.gain_high)}; ` : "") +
    `a gain with chance ${chance(plan.chance_of_gain)}`);
}

function planTiles(plan) {
  const target = plan.target_sell_through ? `target ${percent(plan.target_sell_through)}, met with chance ${chance(plan.chance_of_target)}` +
    (plan.sell_by ? ` by ${plan.sell_by}: ${plan.on_track ? "on track" : "behind"}` : "") : "no target";
  return [
    gainTile(plan),
    plan.sell_through != null && tile("Sell-through", percent(plan.sell_through), `${whole(plan.starting_inventory + plan.delivered_units)} units to sell from; ${target}`),
  ];
}

function salesHistory({ history, model, forecast }) {
  const x = history.week, ahead = forecast?.demand.map((_, i) => i + 1) ?? [], fit = model?.weekly_fit ?? [];
  const all = [...x, ...ahead], every = Math.ceil(all.length / 9);
  const axis = { xFormat: weekEnd, xTicks: all.filter((week) => week % every === 0 && week < all.at(-1)) };
  return card("Sales, fit and forecast", "Each week is shown at its last day. The forecast is at today's price.",
    chart({ ...axis, yTitle: "Units a week", series: [
      { kind: "columns", label: "Sold", color: GREY, x, y: history.units, width: 1 },
      model && { kind: "line", label: "Fit", color: BLUE, x, y: x.map((week) => fit[fit.length - 1 + week] ?? null) },
      model && { kind: "band", label: "80% interval", color: ORANGE, x: ahead, y: forecast.high, low: forecast.low },
      model && { kind: "line", label: "Forecast", color: ORANGE, x: ahead, y: forecast.demand },
    ] }),
    chart({ ...axis, yTitle: "Price", height: 140, fromZero: false, series: [
      { kind: "steps", label: "Cheapest competitor", color: GREY, x, y: history.other, width: 1 },
      { kind: "steps", label: "Our price", color: BLUE, x: all, y: [...history.price, ...ahead.map(() => null)], width: 1 },
    ] }));
}

function demandCurve({ curve, plan }) {
  const at = (label, color, price) => {
    const i = curve.price.indexOf(price);
    return i >= 0 && { kind: "dots", label, color, x: [price], y: [curve.demand[i]] };
  };
  return card("Demand curve", "Expected units over the whole plan, with one price held throughout and stock permitting.",
    chart({ yTitle: "Units", xTitle: "Price", series: [
      curve.demand_low[0] != null && { kind: "band", label: "80% interval", color: BLUE, x: curve.price, y: curve.demand_high, low: curve.demand_low },
      { kind: "line", label: "Demand", color: BLUE, x: curve.price, y: curve.demand },
      at("Today", GREY, plan.current_price), at("First planned price", ORANGE, plan.first_price),
    ] }));
}

function tradeOff({ trade_off: sweep, plan }) {
  const title = "Sell-through trade-off";
  if (!sweep) return card(title, "This needs a model of its own, and a stock count.");
  const last = sweep.target.at(-1), name = plan.objective, x = sweep.target;
  const about = `The best plan at each target, with the rest of its group as today.${last < 1 ? ` The rules put ${percent(last + 0.1)} out of reach.` : ""}`;
  const axis = { xFormat: percent, xTicks: x, fromZero: false };
  const points = (y, color) => [{ kind: "line", color, x, y }, { kind: "dots", label: "", color, x, y }];
  return card(title, about,
    chart({ ...axis, yTitle: `Expected ${name}`, height: 125, series: points(sweep[name], BLUE) }),
    chart({ ...axis, yTitle: "Mean price", xTitle: "Sell-through target", height: 125, series: points(sweep.price, ORANGE) }));
}

const periodAxis = (x) => ({ xTitle: "Period", xTicks: x.filter((period) => period % Math.ceil(x.length / 13) === 0) });

function plannedPrices({ periods, plan, model }) {
  const x = periods.period;
  const level = (label, color, value) => ({ kind: "steps", label, color, x, y: x.map(() => value), width: 1, dashed: true });
  return card("Planned prices", null, chart({ ...periodAxis(x), yTitle: "Price", fromZero: false, series: [
    level("Today", GREY, plan.current_price), level("Cheapest competitor", GREEN, model?.competitor_price),
    { kind: "steps", label: "Plan", color: ORANGE, x, y: periods.price, width: 1 },
  ] }));
}

function plannedStock({ periods }) {
  const x = periods.period;
  return card("Expected sales and stock", null, chart({ ...periodAxis(x), yTitle: "Units", series: [
    { kind: "columns", label: "Sales", color: BLUE, x, y: periods.demand, width: 1 },
    { kind: "line", label: "Stock at the end", color: GREEN, x, y: periods.ending_inventory },
  ] }));
}

const MARGIN_STEPS = {
  price: "Shelf price", coupons: "Coupons and discounts", refunds: "Refunds", tax: "Tax", fees: "Fees",
  return_handling: "Handling returns", goods: "Cost of the goods", profit: "Profit", basket: "Profit on what else its order brings",
};

function margin({ margin: steps }) {
  const column = (title, i) => [title, (name) => cents(steps[name][i]), true];
  return steps && Object.assign(card("From price to profit", "For the average unit sold.",
    table([["", (name) => MARGIN_STEPS[name]], column("Today", 0), column("Period 1", 1)], Object.keys(steps))), { id: "margin" });
}

function schedule({ periods }) {
  const column = (title, name, format) => [title, (i) => format(periods[name][i]), true];
  return card("The plan by period", null, table([
    ["Starts", (i) => periods.period_start[i]], column("Price", "price", amount), ...(periods.last_price[0] == null ? [] : [column("Last run", "last_price", amount)]), column("Units", "demand", tenths),
    column("Revenue", "revenue", whole), column("Ending stock", "ending_inventory", tenths), column("Lost demand", "lost_demand", tenths),
  ], periods.period.map((_, i) => i)));
}
