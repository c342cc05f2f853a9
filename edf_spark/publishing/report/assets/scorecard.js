// What was changed, what was forecast, what happened, and what it has earned so far.
function scorecard() {
  if (!DATA.scorecard) return null;
  const { weeks, total, categories } = DATA.scorecard, { missed } = DATA.totals, last = weeks.at(-1);
  const name = total.profit == null ? "revenue" : "profit", forecast = (row) => row[`forecast_${name}`];
  const interval = (row) => (row.measured_gain == null ? "–" : `${signed(row.measured_gain_low)} to ${signed(row.measured_gain_high)}`);
  const number = (title, cell) => [title, cell, true];
  const columns = [
    number("Changes", (row) => whole(row.changes_published)), number("Charged", (row) => whole(row.changes_charged)),
    number(`Forecast ${name}`, (row) => whole(forecast(row))), number("Made", (row) => whole(row[name])),
    number("Measured gain", (row) => signed(row.measured_gain)), number("95% interval", interval),
    number("Claimed gain", (row) => signed(row.claimed_gain)),
  ];
  const unmeasured = name === "profit" ? "That needs waves or nudges, and prices that reach the shelf." : "That needs costs.";
  return Object.assign(card("So far", `Since ${weeks[0].week_start}.`,
    total.measured_gain_high < 0 && el("p", { class: "warning" }, "The changes so far have lost money."),
    el("div", { class: "tiles" },
      tile("We changed", `${whole(total.changes_published)} prices`,
        `${whole(total.changes_charged)} reached the shelf in time; prices stand ${change(last.price_charged)} from the old ones`,
        missed > 0 && `${whole(missed)} never reached it`),
      tile(`We forecast, in ${name}`, whole(forecast(total)), `on ${whole(total.forecast_units)} units`),
      tile("What happened", whole(total[name]), `on ${whole(total.units)} units; ${change(total[name] / forecast(total) - 1)} from the forecast`),
      tile("Measured gain", signed(total.measured_gain), total.measured_gain == null ? unmeasured : `95% interval ${interval(total)}`),
      name === "profit" && tile("Claimed gain", signed(total.claimed_gain), "by the model, for the same changes")),
    el("details", {}, el("summary", {}, "By week"), table([["Week", (row) => row.week_start], ...columns], weeks)),
    el("details", {}, el("summary", {}, "By category"), table([["Category", (row) => row.category || "None"], ...columns], categories))),
  { id: "scorecard" });
}
