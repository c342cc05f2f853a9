// A reviewer's decisions: what was typed, what it means, and where it is kept. They leave the page only as a file.
// A decision is {verb, isOwn, price, until, confirm}. Its price and until are as typed, and isOwn if it was made one by one.
const VERBS = ["accept", "reject", "override"];
const UNDO_STEPS = 5;

// Each reader gives {value}, or {fault} where edf plan would refuse it or it could mean two things.
function readPrice(text, [decimals]) {
  text = (text ?? "").trim();
  if (!text) return { fault: "An override needs a price" };
  const [, whole, fraction = ""] = /^(\d*)(?:[.,](\d+))?$/.exec(text) ??
    /^(\d{1,3}(?:[, ']\d{3})+)\.(\d+)$/.exec(text) ?? /^(\d{1,3}(?:[. ']\d{3})+),(\d+)$/.exec(text) ?? [];
  if (whole == null) return { fault: "Write a number, such as 12.49 or 12,49" };
  if (/^[1-9]\d{0,2}[.,]\d{3}$/.test(text) && (decimals < 3 || text.includes(",")))
    return { fault: `Is that ${text.replace(/\D/, "")} or about ${whole}? Leave out the thousands mark, or a decimal` };
  if (fraction.replace(/0+$/, "").length > decimals) return { fault: `Use at most ${decimals} decimals` };
  const value = Number(`${whole.replace(/\D/g, "") || 0}.${fraction || 0}`);
  return value > 0 && value < 1e12 ? { value } : { fault: "That is no price" };
}

function readDay(text) {
  text = (text ?? "").trim();
  if (!text) return { value: null };
  const [, a, mark, b, c] = /^(\d{1,4})([-./])(\d\d?)\2(\d{1,4})$/.exec(text) ?? [];
  const readings = a?.length === 4 ? [[a, b, c]] : c?.length !== 4 ? [] : mark === "." ? [[c, b, a]] : [[c, b, a], [c, a, b]];
  const spelled = readings.map((parts) => parts.map((part) => part.padStart(2, "0")).join("-"));
  const days = [...new Set(spelled)].filter((day) => !Number.isNaN(Date.parse(day)) && new Date(day).toISOString().startsWith(day));
  if (days.length > 1) return { fault: `Write ${days.join(" or ")}` };
  if (!days.length) return { fault: readings.length ? "There is no such day" : `Write a day as ${DATA.run.as_of}` };
  if (days[0] <= DATA.run.as_of) return { fault: `That day is past: the plan starts after ${DATA.run.as_of}` };
  return days[0] < "2100" ? { value: days[0] } : { fault: "That is too far off: leave it empty for no end" };
}

// A row's `limits` are [most decimals, the least price that covers its cost, ...[rule, low, high]].
function meaning(row, decision) {
  if (!decision) return {};
  const until = decision.verb === "accept" ? {} : readDay(decision.until);
  const price = decision.verb === "override" ? readPrice(decision.price, row.limits) : {};
  let doubt;
  if (price.value) {
    const [, covers, ...bounds] = row.limits, ratio = price.value / row.price;
    const [rule, low, high] = bounds.find(([, low, high]) => price.value < low || price.value > (high ?? Infinity)) ?? [];
    if (rule) price.fault = `That breaks ${rule}, ${amount(price.value < low ? low : high)}`;
    else if (ratio < 1 / DATA.run.far || ratio > DATA.run.far) doubt = `That is far from today's ${amount(row.price)}`;
    else if (ratio < 1 && price.value < covers) doubt = "That does not cover its cost, tax and fees";
    if (doubt && !decision.confirm) price.fault = doubt;
  }
  return { price, until, doubt, isFaulty: Boolean(price.fault || until.fault) };
}

const wasDecided = (row) => ["overridden", "rejected"].includes(row.review);
// Accepting also ends an override or a rejection. Any other row with no proposal is a price test's.
const mayBe = (row, verb) => verb !== "accept" || Boolean(row.proposal) || wasDecided(row);

// `now` has each row's decision or null. The browser keeps it, and the states before each bulk action, for this very list of rows.
function decisionStore(rows, onLoad) {
  let hash = 0;
  for (const row of rows) for (const letter of `${row.id}\n${row.zone}\n${row.proposal}\n`) hash = (hash * 31 + letter.codePointAt(0)) | 0;
  const key = `edf-spark ${DATA.run.id} ${rows.length} ${hash}`, inBulk = { a: { verb: "accept" }, r: { verb: "reject" } };
  // One letter a row, so that fifty thousand fit.
  const packed = (all) => [all.map((one) => (one && !one.isOwn ? one.verb[0] : " ")).join(""),
    Object.fromEntries(all.flatMap((one, i) => (one?.isOwn ? [[i, one]] : [])))];
  const unpacked = ([letters, own]) => rows.map((_, i) => own[i] ?? inBulk[letters[i]] ?? null);
  const store = { now: rows.map(() => null), before: [], by: "", isKept: true };

  function load() {
    try {
      const saved = JSON.parse(localStorage.getItem(key));
      if (saved) Object.assign(store, { now: unpacked(saved.now), before: saved.before.map(unpacked), by: saved.by });
    } catch {
      store.isKept = false;
    }
  }
  store.save = () => {
    try {
      localStorage.setItem(key, JSON.stringify({ now: packed(store.now), before: store.before.map(packed), by: store.by }));
      store.isKept = true;
    } catch {
      store.isKept = false;
    }
  };
  // Undoing a bulk action leaves what was decided by hand since.
  store.decide = (row, decision) => {
    for (const state of [store.now, ...store.before]) state[row.place] = decision && { ...decision, isOwn: true };
    store.save();
  };
  store.touchedBy = (verb, found) => found.filter((row) => {
    const decision = store.now[row.place];
    return verb ? !decision?.isOwn && !wasDecided(row) && decision?.verb !== verb && mayBe(row, verb) : decision;
  });
  store.decideAll = (verb, found) => {
    store.before = [...store.before, [...store.now]].slice(-UNDO_STEPS);
    for (const row of store.touchedBy(verb, found)) store.now[row.place] = inBulk[verb[0]] ?? null;
    store.save();
  };
  store.undo = () => ((store.now = store.before.pop()), store.save());
  addEventListener("storage", (event) => event.key === key && (load(), onLoad()));  // the same page in another tab
  load();
  return store;
}

// The apostrophe keeps a spreadsheet from running text as a formula.
const csvCell = (value) => `"${String(value ?? "").replace(/^(?=\s*[=+\-@＝＋－＠]|[\t\r])/, "'").replaceAll('"', '""')}"`;

function download(rows, store) {
  const lines = rows.filter((row) => store.now[row.place]).map((row) => {
    const decision = store.now[row.place], { price, until, doubt } = meaning(row, decision);
    return [row.id, row.zone, decision.verb, price.value, until.value, store.by, row.proposal, doubt && "yes"];
  });
  const titles = ["product_id", "zone", "decision", "price", "until", "by", "proposal", "confirm"];
  const text = [titles, ...lines].map((line) => line.map(csvCell).join(",") + "\r\n").join("");
  el("a", { href: URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" })), download: "decisions.csv" }).click();
}
