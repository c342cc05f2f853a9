// A table that can be searched and sorted. It draws one page of rows, so its length does not slow it.
const PAGE_ROWS = 50;
const compareText = new Intl.Collator("en", { numeric: true }).compare;

// Without case, accents, spaces or the punctuation of a name, and with one decimal mark.
const searchable = (text) => text.normalize("NFKD").toLowerCase().replace(/(\d),(?=\d)/g, "$1.")
  .replace(/[\p{M} ,;:()'"’_–—-]|\.(?!\d)/gu, "");

// `columns` are by the name of the value that sorts them. `wanted` is a further filter, read at each `draw` and `recount`.
function grid({ columns, rows, label, placeholder, pageRows = PAGE_ROWS, sortValue = (row, name) => row[name], wanted = () => true, onCount = () => {} }) {
  const names = Object.keys(columns), cells = Object.values(columns), state = { by: "gain", sign: -1, shown: pageRows };
  const textOf = (row) => (row.text ??= searchable([row.id, row.zone, row.name, row.category, outcome(row.status), row.why].join("\n")));
  const search = el("input", { type: "search", autocomplete: "off", placeholder, "aria-label": label });
  const [count, more, body] = [soft(), el("button", { class: "more" }, "Show more"), table(cells, [])];
  const view = { search, found: rows, parts: [body, count, more], draw, recount };
  let sorted = rows, drawn = [];

  function find() {
    const words = searchable(search.value);
    view.found = sorted.filter((row) => (!words || textOf(row).includes(words)) && wanted(row));
  }
  function recount() {
    find();
    const gone = drawn.map((row, i) => body.tBodies[0].rows[i].classList.toggle("done", !wanted(row))).filter(Boolean).length;
    count.textContent = `Showing ${whole(drawn.length - gone)} of ${whole(view.found.length)}`;
    more.hidden = view.found.length <= drawn.length - gone;
    onCount(view);
  }
  function draw() {
    find();
    drawn = view.found.slice(0, state.shown);
    body.tBodies[0].replaceChildren(...drawn.map((row) => tableRow(cells, row)));
    body.querySelectorAll("th").forEach((title, i) =>
      title.setAttribute("aria-sort", names[i] !== state.by ? "none" : state.sign > 0 ? "ascending" : "descending"));
    recount();
  }
  function sortBy(name) {
    Object.assign(state, { sign: state.by === name ? -state.sign : 1, by: name });
    const compare = columns[name][2] ? (a, b) => a - b : compareText;
    const order = (a, b) => (a == null || b == null ? (a == null) - (b == null) : state.sign * compare(a, b));
    sorted = [...rows].sort((a, b) => order(sortValue(a, name), sortValue(b, name)));
    draw();
  }
  body.querySelectorAll("th").forEach((title, i) => {
    title.replaceChildren(el("button", {}, title.textContent));
    title.onclick = () => sortBy(names[i]);
  });
  search.oninput = () => ((state.shown = pageRows), draw());
  more.onclick = () => {
    const before = new Set(drawn);
    state.shown += 4 * PAGE_ROWS;
    draw();
    body.tBodies[0].rows[drawn.findIndex((row) => !before.has(row))]?.querySelector("a, select")?.focus();
  };
  draw();
  return view;
}

const COLUMNS = {
  id: ["Product", productLink],
  zone: ["Zone", (product) => product.zone],
  name: ["Name", (product) => product.name],
  category: ["Category", (product) => product.category],
  status: ["Outcome", (product) => outcome(product.status)],
  basis: ["Basis", (product) => product.basis],
  elasticity: ["Elasticity", (product) => cents(product.elasticity), true],
  price: ["Today", (product) => amount(product.price), true],
  first_price: ["Next", (product) => amount(product.first_price), true],
  gain: ["Gain", (product) => signed(product.gain), true],
  chance: ["Chance", (product) => chance(product.chance), true],
  why: ["Why", (product) => product.why],
};
const hasValues = (name) => PRODUCTS.some((product) => product[name] != null);
const withValues = (columns) => Object.fromEntries(Object.entries(columns).filter(([name]) => hasValues(name)));
