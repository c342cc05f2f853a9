// The list of price changes, on which a reviewer decides.
const FILTERS = {
  "All changes": () => true,
  "Waiting for a decision": (row) => row.review === "waiting",
  "Not decided here yet": (row, decision) => !decision,
  "Decided here": (row, decision) => decision,
  "To be mended": (row, decision) => meaning(row, decision).isFaulty,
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

// The fields are plain text: a browser's own number and date fields drop what they cannot read, and turn with the wheel.
function decisionCell(row, store, onChange) {
  const whose = row.zone == null ? row.id : `${row.id} in ${row.zone}`, shown = store.now[row.place] ?? {};
  const options = ["", ...VERBS].filter((name) => mayBe(row, name)).map((name) => el("option", { value: name }, name));
  const field = (label, attributes) => el("input", { autocomplete: "off", "aria-label": label, ...attributes });
  const inputs = {
    verb: el("select", { autocomplete: "off", "aria-label": `Decision on ${whose}` }, options),
    price: field(`Price of ${whose}`, { inputmode: "decimal", placeholder: "Price" }),
    until: field(`Until, for ${whose}`, { placeholder: "Until YYYY-MM-DD" }),
  };
  const confirm = field(`Confirm the override of ${whose}`, { type: "checkbox" }), asked = el("label", {}, confirm, "I mean it");
  const notes = Object.fromEntries(["price", "until"].map((name) => [name, el("p", { id: `${name}-${row.place}`, "aria-live": "polite" })]));
  const readings = { price: (value) => `${amount(value)}, ${change(value / row.price - 1)}`, until: (value) => `last day ${value}` };

  function show() {
    const { verb } = store.now[row.place] ?? {}, found = meaning(row, store.now[row.place]);
    [inputs.price.hidden, inputs.until.hidden, asked.hidden] = [verb !== "override", !verb || verb === "accept", !found.doubt];
    for (const [name, note] of Object.entries(notes)) {
      const { value, fault } = found[name] ?? {};
      Object.assign(note, { textContent: fault ?? (value ? readings[name](value) : ""), className: fault ? "fault" : "soft" });
      filled(inputs[name], { "aria-invalid": Boolean(fault), "aria-describedby": note.id }, []);
    }
  }
  for (const [name, input] of Object.entries(inputs)) input.value = shown[name] ?? "";
  confirm.checked = Boolean(shown.confirm);
  for (const input of [...Object.values(inputs), confirm]) {
    input.oninput = () => {
      confirm.checked &&= input !== inputs.price;  // it was another price that was meant
      const typed = Object.fromEntries(Object.entries(inputs).map(([name, { value }]) => [name, value]));
      store.decide(row, typed.verb ? { ...typed, confirm: confirm.checked } : null);
      show();
      onChange();
    };
  }
  show();
  return el("div", { class: "decision" }, inputs.verb, inputs.price, notes.price, asked, inputs.until, notes.until,
    row.review && soft(outcome(row.review)));
}

const step = (row, price) => [amount(price), soft(change(price / row.price - 1))];

function changes() {
  const rows = PRODUCTS.filter((row, i) => ((row.weeks = DATA.weeks[i]), row.proposal || row.change_now));
  rows.forEach((row, place) => {
    row.proposed_price ??= row.first_price;
    Object.assign(row, { place, move: row.proposed_price / row.price - 1, whole_move: row.final_price && row.final_price / row.price - 1 });
  });
  const { waiting, waiting_gain: gain } = DATA.totals;
  const about = (waiting ? `${whole(waiting)} wait for a decision, with ${signed(gain)} of the gain. ` : "") +
    (DATA.run.review === "none" ? "These go out without a review, but you can reject or override them. " : "") +
    "Accepting approves the whole plan, to the price at which it ends. Decisions take effect once the downloaded file is given to the job.";
  if (!rows.length) return Object.assign(card("Price changes", null, el("p", {}, "No price needs to change.")), { id: "changes" });

  const store = decisionStore(rows, () => ((by.value = store.by), view.draw()));
  const filter = el("select", { autocomplete: "off", "aria-label": "Show" }, Object.keys(FILTERS).map((name) => el("option", {}, name)));
  filter.selectedIndex = waiting ? 1 : 0;
  const button = (text, kind = "") => el("button", { class: `more ${kind}` }, text);
  const by = el("input", { autocomplete: "off", placeholder: "Your name", "aria-label": "Your name", value: store.by });
  const [undo, save, status] = [button("Undo"), button("", "main"), el("p", { class: "soft", role: "status" })];
  const bulk = ["accept", "reject", ""].map((verb) => [verb, button("")]);
  // A button that is disabled would drop the keyboard's focus.
  const offer = (one, isOffered) => one.setAttribute("aria-disabled", !isOffered);
  const onPress = (one, action) => (one.onclick = () => one.ariaDisabled === "true" || action());
  let isDownloaded = true;

  function count({ found }) {
    const decided = rows.filter((row) => store.now[row.place]);
    const faulty = decided.filter((row) => store.now[row.place].isOwn && meaning(row, store.now[row.place]).isFaulty);
    for (const [verb, one] of bulk) {
      const { length } = store.touchedBy(verb, found);
      one.textContent = `${outcome(verb || "clear")} all ${whole(length)}`;
      offer(one, length);
    }
    offer(undo, store.before.length);
    offer(save, decided.length);
    save.textContent = faulty.length ? `Mend ${whole(faulty.length)} first` : `Download ${whole(decided.length)} decided`;
    const counts = VERBS.map((verb) => `${whole(decided.filter((row) => store.now[row.place].verb === verb).length)} to ${verb}`);
    status.textContent = `${counts.join(", ")}. ` + (store.isKept
      ? "Accept all and Reject all leave what you decided one by one." : "This browser does not keep them: download before you leave.");
    return faulty.length;
  }
  const view = grid({
    rows, label: "Find changes", placeholder: "Find products or reasons", pageRows: 10,
    columns: {
      ...withValues({
        id: ["Product", (row) => [productLink(row), row.name && soft(row.name)]],
        zone: COLUMNS.zone,
        price: COLUMNS.price,
        move: ["Proposed", (row) => [step(row, row.proposed_price), row.proposed_from && soft(row.proposed_from)], true],
        whole_move: ["Ends at", (row) => row.final_price && step(row, row.final_price), true],
        weeks: ["26 weeks", (row) => row.weeks && sparkline(row.weeks, row)],
        proposed_margin: ["Margin", (row) => [percent(row.proposed_margin), soft(`from ${percent(row.current_margin)}`)], true],
        competitor: ["Competitor", (row) => amount(row.competitor), true],
        gain: ["Gain", (row) => [signed(row.gain), soft(chance(row.chance))], true],
        why: COLUMNS.why,
      }),
      // A row that is being decided stays where it is, so that the next click lands on the row that it was aimed at.
      verb: ["Decision", (row) => decisionCell(row, store, () => ((isDownloaded = false), view.recount()))],
    },
    sortValue: (row, name) => (name === "verb" ? store.now[row.place]?.verb : row[name]),
    wanted: (row) => FILTERS[filter.value](row, store.now[row.place]),
    onCount: count,
  });
  filter.onchange = view.draw;
  by.oninput = () => ((store.by = by.value), store.save());
  for (const [verb, one] of bulk) onPress(one, () => (store.decideAll(verb, view.found), (isDownloaded = false), view.draw()));
  onPress(undo, () => (store.undo(), (isDownloaded = false), view.draw()));
  onPress(save, () => {
    if (!count(view)) return download(rows, store), (isDownloaded = true);
    [filter.value, view.search.value] = ["To be mended", ""];
    view.draw();
    view.parts[0].querySelector("[aria-invalid=true]").focus();
  });
  addEventListener("beforeunload", (event) => store.isKept || isDownloaded || event.preventDefault());
  const controls = el("div", { class: "controls" }, view.search, filter, bulk.map(([, one]) => one), undo, by, save);
  return Object.assign(card("Price changes", about, controls, status, view.parts), { id: "changes" });
}
