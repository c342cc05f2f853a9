// The first page: the whole catalog.
function catalogPage() {
  const { run, totals } = DATA;
  const money = (name) => totals[`baseline_${name}`] != null && tile(
    `Expected ${name}, ${run.periods * run.period_days} days`,
    change((totals[`expected_${name}`] - totals[`baseline_${name}`]) / Math.abs(totals[`baseline_${name}`])),
    `${whole(totals[`expected_${name}`])} against ${whole(totals[`baseline_${name}`])} at today's prices`);
  return [
    el("h1", {}, "Price plan"),
    soft(`History from ${run.first_day} to ${run.as_of} · ${run.shop ? `${run.shop} · ` : ""}${run.periods} periods of ${run.period_days} days`),
    !run.published && el("p", { class: "warning" }, "These prices are not the published ones."),
    DATA.coverage.costs && el("p", { class: "warning" }, DATA.coverage.costs),
    totals.held > 0 && el("p", { class: "warning" },
      `${whole(totals.held)} of the prices are held because something looks wrong. Each waits among the changes below, with its reason.`),
    DATA.tax && el("p", { class: "warning" }, `Tax: ${DATA.tax}.`),
    DATA.coverage.text && el("p", { class: "lead", id: "coverage" }, `Priced: ${DATA.coverage.text}.`),
    DATA.coverage.advice.map((advice) => soft(`${advice}.`)),
    el("details", { id: "remedies" }, el("summary", { class: "soft" }, "For whoever runs the job"), DATA.remedies.map((remedy) => soft(remedy))),
    scorecard(),
    proof(),
    totals.wait_for_wave > 0 && el("p", { id: "waves" },
      `New prices go out in waves, drawn by lot, so that their effect can be measured. ${whole(totals.wait_for_wave)} wait for a later one.`),
    el("div", { class: "tiles" },
      tile("Products priced", `${whole(totals.priced)} of ${whole(totals.products)}`, `${whole(totals.repriced)} get a new price`),
      DATA.gains.filter((row) => row.category == null).map(shopGain), money("profit"), money("revenue"), money("units"),
      totals.rise != null && tile("Price level", change(totals.rise / totals.baseline_revenue), "by the last period, on average by revenue"),
      tile("Forecast error", percent(totals.holdout_wape), `median product; a 28-day mean has ${percent(totals.naive_wape)}`)),
    el("div", { class: "cards" }, wide(changes()), steering(), promotionsCard(), funnel(), elasticities(), accuracy(), problems(), byCategory(), wide(productTable())),
  ];
}

const shopGain = (row) => tile(`Gain in ${row.objective}, whole shop`, signed(row.gain),
  row.parts.length > 1 && row.parts.map(([words, part]) => `${signed(part)} ${words}`).join(", "),
  `80% interval ${signed(row.gain_low)} to ${signed(row.gain_high)}; ${signed(row.half_elastic_gain)} if demand is half as elastic` +
  (row.similar_gain ? `; about ${signed(row.similar_gain)} rests on similar products` : ""));

function byCategory() {
  const rows = DATA.gains.filter((row) => row.category != null), number = (title, cell) => [title, cell, true];
  const about = "The cross elasticity is to the price of the rest of a product's group. What plans take from their neighbours " +
    "is already out of the gain; it is negative where higher prices send shoppers to them.";
  return rows.length > 0 && wide(Object.assign(card("Gain by category", about, table([
    ["Category", (row) => row.category || "None"], ["Objective", (row) => row.objective], number("Priced", (row) => whole(row.priced)),
    number("Own elasticity", (row) => cents(row.elasticity)), number("Cross elasticity", (row) => cents(row.cross_elasticity)),
    number("Gain on its own", (row) => signed(row.gain + row.taken_from_neighbours)),
    number("Taken from neighbours", (row) => signed(row.taken_from_neighbours)), number("Gain", (row) => signed(row.gain)),
    number("80% interval", (row) => `${signed(row.gain_low)} to ${signed(row.gain_high)}`),
    number("If half as elastic", (row) => signed(row.half_elastic_gain)),
  ], rows)), { id: "categories" }));
}

function funnel() {
  const { totals, outcomes } = DATA;
  const stages = [["In the catalog", totals.products], ["Fitted", totals.fitted], ["Eligible", totals.eligible], ["Priced", totals.priced]];
  const ends = (eligible, prefix, color) =>
    outcomes.filter((row) => row.eligible === eligible).map((row) => [`${prefix}: ${outcome(row.code).toLowerCase()}`, row.count, color]);
  return card("From products to prices", "A product that is not priced counts under its first reason.",
    bars([...stages.map((stage) => [...stage, BLUE]), ...ends(true, "Plan", GREEN), ...ends(false, "Not priced", GREY)], totals.products));
}

function elasticities() {
  const about = "Percent change of demand for a 1% rise in price. Below −1, a price cut raises revenue.";
  if (!DATA.elasticities.length) return card("Elasticities", "No product was fitted.");
  const edges = DATA.elasticities.map((row) => row.edge);
  const width = DATA.bin_width * Math.ceil((Math.max(...edges) - Math.min(...edges) + 1e-9) / DATA.bin_width / 40);
  const counts = new Map();
  for (const row of DATA.elasticities) {
    const middle = (Math.floor(row.edge / width) + 0.5) * width, [eligible, all] = counts.get(middle) ?? [0, 0];
    counts.set(middle, [eligible + row.count * row.eligible, all + row.count]);
  }
  const x = [...counts.keys()], [eligible, all] = [0, 1].map((i) => [...counts.values()].map((pair) => pair[i]));
  return card("Elasticities", about, chart({ yTitle: "Products", xTitle: "Elasticity", series: [
    { kind: "columns", label: "Eligible", color: BLUE, x, y: eligible, width },
    { kind: "columns", label: "Not eligible", color: GREY, x, y: all, low: eligible, width },
  ] }));
}

function accuracy() {
  const { totals, backtest: [backtest], scores } = DATA;
  const rows = totals.evaluated ? [["Held-out weeks: model", totals.holdout_wape, BLUE], ["Held-out weeks: 28-day mean", totals.naive_wape, GREY]] : [];
  if (backtest) rows.push(["Backtest: model", backtest.wape, BLUE], ["Backtest: 28-day mean", backtest.naive_wape, GREY]);
  rows.push(...scores.map((score) => [`Earlier forecast, ${score.days} days on`, score.wape, GREEN]));
  return card("Accuracy beside a naive forecast", "Error of weekly units over units sold (WAPE). Less is better.",
    bars(rows, Math.max(...rows.map((row) => row[1])), percent),
    soft(totals.evaluated
      ? `Held-out figures are the median product's. The model beat the mean for ${whole(totals.beats_naive)} of ${whole(totals.evaluated)} products.`
      : "No product had enough history to hold weeks out."),
    soft(backtest
      ? `The backtest, with history to ${backtest.as_of}, had a bias of ${change(backtest.bias)}; 80% intervals held ${percent(backtest.coverage)} of weeks.`
      : "Run edf backtest to add errors from rolling origins."));
}

function problems() {
  const columns = [["Count", (row) => whole(row[0]), true], ["What", (row) => row[1]]];
  const list = DATA.problems.length ? table(columns, DATA.problems) : el("p", {}, "None was found.");
  return Object.assign(card("Data problems", null, list), { id: "problems" });
}

function productTable() {
  const view = grid({ columns: withValues(COLUMNS), rows: PRODUCTS, label: "Search", placeholder: "Search products, categories and reasons" });
  const total = DATA.totals.products;
  const limits = [
    DETAILS.size < total && `To stay quick, only the ${whole(DETAILS.size)} products with the largest gains have a detail page.`,
    PRODUCTS.length < total && `The table lists ${whole(PRODUCTS.length)} of ${whole(total)} products.`,
  ];
  return Object.assign(card("Products", limits.filter(Boolean).join(" "), view.search, view.parts), { id: "products" });
}
