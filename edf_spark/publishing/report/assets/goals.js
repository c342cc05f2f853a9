// The shop's goals, what they cost, and who pays for them.
const GOAL_WORDS = {
  shop_min_units: "Units", shop_min_revenue: "Revenue", shop_max_price_index: "Price index", key_max_price_index: "Price index of key items",
  shop_max_mean_rise: "Mean rise", category_min_units: "Units", category_min_revenue: "Revenue",
};
const level = formatter(1, { style: "percent" });

function steering() {
  const { goals, categories, frontier } = DATA.steering, number = (title, cell) => [title, cell, true];
  if (!categories.length) return null;
  const moved = (name) => (row) => change((row[`expected_${name}`] - row[`baseline_${name}`]) / Math.abs(row[`baseline_${name}`]));
  const scope = (row) => [row.category === "" ? "No category" : row.category, row.zone].filter(Boolean).join(", ") || "Whole shop";
  return wide(Object.assign(card("Steering the shop", null,
    goals.length > 0 && table([
      ["Goal", (row) => `${GOAL_WORDS[row.goal]}${row.key_items ? ` (${row.key_items})` : ""}`], ["For", scope],
      number("Target", (row) => `${row.goal.includes("_min_") ? "≥" : "≤"} ${level(row.target)}`), number("Published", (row) => level(row.published)),
      number("One point stricter costs", (row) => (row.binds ? whole(row.cost_per_point) : "does not bind")),
      ["Missed because", (row) => row.missed_because ?? "–"],
    ], goals),
    frontier ? frontierChart(frontier) : soft("Run edf whatif --frontier units to see what a goal would cost."),
    el("h3", {}, "What each category does in this plan"),
    table([
      ["Category", (row) => row.category || "None"], number("Prices", (row) => change(row.rise / row.baseline_revenue)),
      number("Units", moved("units")), number("Revenue", moved("revenue")), number("Profit", moved("profit")),
    ], categories)), { id: "steering" }));
}

function frontierChart({ goal, today, points }) {
  const shop = DATA.gains.find((row) => row.category == null), x = points.map((point) => point.level);
  const of = (name) => points.map((point) => point[name]);
  return el("div", { id: "frontier" },
    soft("Each point is the best plan under one value of the goal, as the model foresees it. edf whatif --frontier plans each in full."),
    chart({ yTitle: `Gain in ${shop?.objective ?? "profit"}`, fromZero: false, xFormat: level,
      xTitle: goal.includes("_min_") ? `${GOAL_WORDS[goal]}, of those at today's prices` : GOAL_WORDS[goal], series: [
      { kind: "band", label: "80% interval", color: BLUE, x, y: of("gain_high"), low: of("gain_low") },
      { kind: "line", color: BLUE, x, y: of("gain") },
      { kind: "dots", label: "Best plan for a goal", color: BLUE, x, y: of("gain") },
      { kind: "dots", label: "Today's prices", color: GREY, x: [today], y: [0] },
      { kind: "dots", label: "This plan", color: ORANGE, x: [DATA.steering.level], y: [shop?.gain] },
    ] }),
    el("details", {}, el("summary", { class: "soft" }, "The setting for each point"), table([
      ["Setting", (point) => `pricing.${goal} = ${point.setting}`], [GOAL_WORDS[goal], (point) => level(point.level), true],
      ["Gain", (point) => signed(point.gain), true], ["80% interval", (point) => `${signed(point.gain_low)} to ${signed(point.gain_high)}`, true],
    ], points)));
}
