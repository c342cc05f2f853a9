// Building blocks. Children are appended as nodes or as text, never parsed as HTML.
const DATA = JSON.parse(document.getElementById("data").textContent);
const [BLUE, ORANGE, GREY, GREEN] = ["blue", "orange", "grey", "green"].map((name) => `var(--${name})`);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}
const el = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function formatter(digits, options = {}) {
  const format = new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, ...options });
  return (value) => (value == null || !Number.isFinite(value) ? "–" : format.format(value));
}
const [whole, tenths, cents] = [0, 1, 2].map((digits) => formatter(digits));
const amount = formatter(DATA.run.price_decimals, { maximumFractionDigits: 6 });
const signed = formatter(0, { signDisplay: "exceptZero" });
const percent = formatter(0, { style: "percent" });
const change = formatter(1, { style: "percent", signDisplay: "exceptZero" });
// A few hundred draws cannot show certainty.
const chance = (value) => (value > 0.99 ? ">99%" : value != null && value < 0.01 ? "<1%" : percent(value));

const soft = (...text) => el("p", { class: "soft" }, text);
const card = (title, about, ...body) => el("section", { class: "card" }, el("h2", {}, title), about && soft(about), body);
const wide = (section) => (section.classList.add("wide"), section);
const tile = (label, figure, ...about) =>
  el("div", { class: "tile" }, soft(label), el("div", { class: "figure" }, figure), about.filter(Boolean).map((line) => soft(line)));

// A column is [title, cell(row), is a number].
const tableRow = (columns, row) =>
  el("tr", {}, columns.map(([title, cell, isNumber]) => el("td", { "data-title": title, ...(isNumber && { class: "number" }) }, cell(row))));
function table(columns, rows) {
  const titles = columns.map(([title, , isNumber]) => el("th", isNumber ? { class: "number" } : {}, title));
  return el("table", {}, el("thead", {}, el("tr", {}, titles)), el("tbody", {}, rows.map((row) => tableRow(columns, row))));
}

const PRODUCTS = DATA.table.rows.map((row) => Object.fromEntries(DATA.table.columns.map((name, i) => [name, row[i]])));
const address = ({ id, zone }) => String(new URLSearchParams({ product: id, ...(zone != null && { zone }) }));
const DETAILS = new Map(DATA.details.map((detail) => [address(detail), detail]));
const productLink = (product) =>
  DETAILS.has(address(product)) ? el("a", { href: `#${address(product)}` }, product.id) : product.id;

const OUTCOMES = {
  no_sales: "No sales", few_selling_days: "Too few selling days", few_prices: "Too few prices",
  price_follows_demand: "Price follows demand", little_price_movement: "Price barely moved",
  uncertain_elasticity: "Uncertain elasticity", implausible_elasticity: "Implausible elasticity",
  wrong_sign: "Wrong sign", poor_forecast: "Poor forecast", not_selling: "No longer selling",
  not_converged: "Fit did not converge", bad_product_row: "Bad product row", held: "Price held",
  running_down: "Running down", past_sell_by: "Past its date", only_deals: "Moved only for deals",
};
const outcome = (code) => OUTCOMES[code] ?? code[0].toUpperCase() + code.slice(1).replaceAll("_", " ");
