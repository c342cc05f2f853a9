// What a price test really earned, beside what was claimed.
function proof() {
  const [found, ...categories] = DATA.realised;
  if (!found) return DATA.totals.priced > 0 && DATA.untested && soft(DATA.untested);
  const interval = (row, name) => `${change(row[`${name}_share_low`])} to ${change(row[`${name}_share_high`])}`;
  const earned = (name) => found[`${name}_share`] != null && tile(`Earned in ${name}`, change(found[`${name}_share`]),
    `${change(found[`claimed_${name}_share`])} was claimed; 95% interval ${interval(found, name)}`);
  const number = (title, cell) => [title, cell, true];
  const about = `${found.first_day} to ${found.last_day}${found.is_final ? "" : ", before its planned end"}: ` +
    `${whole(found.treated_groups)} treated groups against a control of ${whole(found.control_groups)}. ` +
    `${percent(found.applied_share)} of their prices were applied.`;
  return Object.assign(card("Earned against claimed", about,
    found.gain_share_high < 0 && el("p", { class: "warning" }, "The shop is losing money on these prices."),
    el("div", { class: "tiles" }, ["profit", "revenue", "units"].map(earned)),
    el("details", {}, el("summary", {}, "By category"), table([
      ["Category", (row) => row.category || "None"], number("Earned", (row) => change(row.gain_share)),
      number("95% interval", (row) => interval(row, "gain")), number("Claimed", (row) => change(row.claimed_gain_share)),
    ], categories))), { id: "proof" });
}
