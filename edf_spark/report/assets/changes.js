// The price changes, and a reviewer's decisions on them. Decisions leave the page only as a file.
const VERBS = ["accept", "reject", "override"];
const FILTERS = {
  "All changes": () => true,
  "Waiting for a decision": (row) => row.review === "waiting",
  "Not decided here yet": (row) => !row.verb,
  "Decided here": (row) => row.verb,
  "To change now": (row) => row.change_now,
  "Changed since the last run": (row) => row.plan_changed,
  Rises: (row) => row.move > 0,
  Cuts: (row) => row.move < 0,
};

function sparkline([units, prices], row) {
  const [width, height] = [104, 34], step = width / 26, start = width - step * units.length, most = Math.max(...units, 1);
  const [low, high] = extent([...prices, row.proposed_price], 0.1, false), y = (price) => (height * (high - price)) / (high - low);
  return svg("svg", { viewBox: `0 0 ${width + 8} ${height}`, class: "spark", role: "img", "aria-label": "Units and price by week" },
    svg("path", { stroke: "var(--rule)", "stroke-width": step - 1,
      d: units.map((sold, i) => `M${start + (i + 0.5) * step} ${height}v${(-height * sold) / most}`).join("") }),
    svg("path", { fill: "none", stroke: BLUE, "stroke-width": 1.5,
      d: prices.map((price, i) => `${i ? "L" : "M"}${start + i * step} ${y(price ?? row.price)}h${step}`).join("") }),
    svg("circle", { cx: width + 4, cy: y(row.proposed_price), r: 3, fill: ORANGE }));
}

// The apostrophe keeps a spreadsheet from running text as a formula.
const csvCell = (value) => `"${String(value ?? "").replace(/^(?=\s*[=+\-@＝＋－＠]|[\t\r])/, "'").replaceAll('"', '""')}"`;

function download(rows, by) {
  const lines = rows.map((row) => [row.id, row.zone, row.verb, row.verb === "override" ? row.own_price : null,
    row.verb === "accept" ? null : row.until, by, row.proposal]);
  const text = [["product_id", "zone", "decision", "price", "until", "by", "proposal"], ...lines].map((line) => line.map(csvCell).join(",") + "\r\n");
  const href = URL.createObjectURL(new Blob(["\ufeff", ...text], { type: "text/csv" }));
  el("a", { href, download: "decisions.csv" }).click();
}

function decisionCell(row, onChange) {
  const verb = el("select", { "aria-label": `Decision on ${row.id}` }, ["", ...VERBS].map((name) => el("option", { value: name }, name)));
  const price = el("input", { type: "number", step: "any", min: 0, placeholder: "Price", "aria-label": `Price of ${row.id}` });
  const until = el("input", { type: "date", title: "Until", "aria-label": `Until, for ${row.id}` });
  const show = () => ([price.hidden, until.hidden] = [row.verb !== "override", !row.verb || row.verb === "accept"]);
  for (const [input, name] of [[verb, "verb"], [price, "own_price"], [until, "until"]]) {
    input.value = row[name] ?? "";
    input.oninput = () => ((row[name] = input.value), show(), onChange());
  }
  show();
  return el("div", { class: "decision" }, verb, price, until, row.review && soft(outcome(row.review)));
}

function changes() {
  const rows = PRODUCTS.filter((row, i) => ((row.weeks = DATA.weeks[i]), row.proposal || row.change_now));
  for (const row of rows) {
    row.proposed_price ??= row.first_price;
    row.move = row.proposed_price / row.price - 1;
  }
  const { waiting, waiting_gain: gain } = DATA.totals;
  const about = (waiting ? `${whole(waiting)} wait for a decision, with ${signed(gain)} of the gain. ` : "") +
    (DATA.run.review === "none" ? "With review.mode none they need no decision, but can be rejected or overridden. " : "") +
    "A decision is on the whole plan. Give the downloaded file to edf plan as --decisions.";
  if (!rows.length) return Object.assign(card("Price changes", null, el("p", {}, "No price needs to change.")), { id: "changes" });

  const filter = el("select", { "aria-label": "Show" }, Object.keys(FILTERS).map((name) => el("option", {}, name)));
  filter.selectedIndex = waiting ? 1 : 0;
  const by = el("input", { placeholder: "Your name", "aria-label": "Your name" }), save = el("button", { class: "more main" });
  const bulk = ["accept", "reject", ""].map((verb) => [verb, el("button", { class: "more" })]);
  let isSaved = true;
  function count() {
    const decided = rows.filter((row) => row.verb), unpriced = decided.find((row) => row.verb === "override" && !(row.own_price > 0));
    save.textContent = unpriced ? `${unpriced.id} needs its price` : `Download ${whole(decided.length)} decided`;
    save.disabled = Boolean(unpriced) || !decided.length;
    return decided;
  }
  const changed = () => (isSaved = !count().length);
  const view = grid({
    rows, label: "Find changes", placeholder: "Find products or reasons", pageRows: 10,
    columns: { ...withValues({
      id: ["Product", (row) => [productLink(row), row.name && soft(row.name)]],
      zone: COLUMNS.zone,
      price: COLUMNS.price,
      move: ["Proposed", (row) => [amount(row.proposed_price), soft(change(row.move)), row.proposed_from && soft(row.proposed_from)], true],
      weeks: ["26 weeks", (row) => row.weeks && sparkline(row.weeks, row)],
      proposed_margin: ["Margin", (row) => [percent(row.proposed_margin), soft(`from ${percent(row.current_margin)}`)], true],
      competitor: ["Competitor", (row) => amount(row.competitor), true],
      gain: ["Gain", (row) => [signed(row.gain), soft(chance(row.chance))], true],
      why: COLUMNS.why,
    }), verb: ["Decision", (row) => decisionCell(row, changed)] },
    wanted: (row) => FILTERS[filter.value](row),
    onDraw: ({ found }) => bulk.forEach(([verb, button]) => (button.textContent = `${outcome(verb || "clear")} all ${whole(found.length)}`)),
  });
  filter.onchange = view.draw;
  for (const [verb, button] of bulk) button.onclick = () => (view.found.forEach((row) => (row.verb = verb)), changed(), view.draw());
  save.onclick = () => (download(count(), by.value), (isSaved = true));
  addEventListener("beforeunload", (event) => isSaved || event.preventDefault());
  count();
  const controls = el("div", { class: "controls" }, view.search, filter, bulk.map(([, button]) => button), by, save);
  return Object.assign(card("Price changes", about, controls, view.parts), { id: "changes" });
}
