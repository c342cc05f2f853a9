// A table that can be searched and sorted. It draws one page of rows, so its length does not slow it.
const PAGE_ROWS = 50;
const compareText = new Intl.Collator("en", { numeric: true }).compare;

// `columns` are by the name of the value that sorts them. `wanted` is a further filter, read at each `draw`.
function grid({ columns, rows, label, placeholder, pageRows = PAGE_ROWS, wanted = () => true, onDraw = () => {} }) {
  const names = Object.keys(columns), cells = Object.values(columns), state = { by: "gain", sign: -1, shown: pageRows };
  const texts = new Map(rows.map((p) => [p, [p.id, p.zone, p.name, p.category, outcome(p.status), p.why].join("\n").toLowerCase()]));
  const search = el("input", { type: "search", placeholder, "aria-label": label });
  const [count, more, body] = [soft(), el("button", { class: "more" }, "Show more"), table(cells, [])];
  const view = { search, found: rows, parts: [body, count, more], draw };
  let sorted = rows;

  function draw() {
    const words = search.value.trim().toLowerCase();
    view.found = sorted.filter((row) => texts.get(row).includes(words) && wanted(row));
    body.tBodies[0].replaceChildren(...view.found.slice(0, state.shown).map((row) => tableRow(cells, row)));
    count.textContent = `Showing ${whole(Math.min(state.shown, view.found.length))} of ${whole(view.found.length)}`;
    more.hidden = view.found.length <= state.shown;
    body.querySelectorAll("th").forEach((title, i) =>
      title.setAttribute("aria-sort", names[i] !== state.by ? "none" : state.sign > 0 ? "ascending" : "descending"));
    onDraw(view);
  }
  function sortBy(name) {
    Object.assign(state, { sign: state.by === name ? -state.sign : 1, by: name });
    const compare = columns[name][2] ? (a, b) => a - b : compareText;
    sorted = [...rows].sort(({ [name]: a }, { [name]: b }) => (a == null || b == null ? (a == null) - (b == null) : state.sign * compare(a, b)));
    draw();
  }
  body.querySelectorAll("th").forEach((title, i) => {
    title.replaceChildren(el("button", {}, title.textContent));
    title.onclick = () => sortBy(names[i]);
  });
  search.oninput = () => ((state.shown = pageRows), draw());
  more.onclick = () => ((state.shown += 4 * PAGE_ROWS), draw());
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
