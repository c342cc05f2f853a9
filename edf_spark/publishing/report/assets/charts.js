// One chart type: lines, steps, bands, columns and dots on shared linear axes.
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 }).format;

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step || 0);
}

function extent(values, margin, fromZero) {
  const known = values.filter((value) => value != null);
  const low = fromZero ? 0 : Math.min(...known), high = Math.max(...known);
  // An axis spans at least 4% of its values, so that a trifling difference does not look like a cliff.
  const room = Math.max((high - low) * margin, (0.04 * Math.abs(high) - (high - low)) / 2) || 1;
  return [fromZero ? 0 : low - room, high + room];
}

// A series is {kind, label, color, x, y}; a band adds `low`, and columns a `width` and maybe a `low`.
// It is drawn at the width that it gets, so that its labels keep their size on a phone.
function chart(options) {
  const series = options.series.filter((one) => one && one.y.some((value) => value != null)), frame = el("div");
  let drawnAt;
  const draw = (width) => width > 0 && width !== drawnAt && frame.replaceChildren(picture({ ...options, series, width: (drawnAt = width) }));
  draw(Math.min(560, innerWidth - 50));
  new ResizeObserver(() => draw(frame.clientWidth)).observe(frame);
  const swatch = (one) => el("i", { style: `background:${one.color};opacity:${one.kind === "band" ? 0.25 : 1}` });
  return [frame, el("p", { class: "soft legend" }, series.filter((one) => one.label).map((one) => el("span", {}, swatch(one), one.label)))];
}

function picture({ series, xTitle, yTitle, xFormat = compact, xTicks, fromZero = true, width, height = 230 }) {
  const [left, right, top, bottom] = [52, width - 16, 22, height - (xTitle ? 38 : 22)];
  const reach = (one) => one.x.flatMap((x) => [x - (one.width ?? 0) / 2, x + (one.width ?? 0) / 2]);
  const [x0, x1] = extent(series.flatMap(reach), 0.01, false);
  const [y0, y1] = extent(series.flatMap((one) => [...one.y, ...(one.low ?? [])]), 0.08, fromZero);
  const px = (x) => (left + ((x - x0) / (x1 - x0)) * (right - left)).toFixed(1);
  const py = (y) => (bottom - ((y - y0) / (y1 - y0)) * (bottom - top)).toFixed(1);
  const path = (xs, ys) => xs.map((x, i) => (ys[i] == null ? "" : `${ys[i - 1] == null ? "M" : "L"}${px(x)} ${py(ys[i])}`)).join("");
  const tip = (one, i) => svg("title", {}, `${one.label}, ${xFormat(one.x[i])}: ${compact(one.y[i] - (one.low?.[i] ?? 0))}`);
  const stroke = (one, d) =>
    svg("path", { d, fill: "none", stroke: one.color, "stroke-width": 2, "stroke-dasharray": one.dashed ? "5 4" : "none" });
  const marks = {
    line: (one) => stroke(one, path(one.x, one.y)),
    steps: (one) => stroke(one, path(one.x.flatMap((x) => [x - one.width / 2, x + one.width / 2]), one.y.flatMap((y) => [y, y]))),
    band: (one) => svg("path", {
      d: `${path([...one.x, ...[...one.x].reverse()], [...one.y, ...[...one.low].reverse()])}Z`, fill: one.color, opacity: 0.18,
    }),
    columns: (one) => one.x.map((x, i) => svg("rect", {
      x: px(x - one.width * 0.43), width: px(x + one.width * 0.43) - px(x - one.width * 0.43),
      y: py(one.y[i]), height: Math.max(py(one.low?.[i] ?? 0) - py(one.y[i]), 0), fill: one.color, opacity: 0.75,
    }, tip(one, i))),
    dots: (one) => one.x.map((x, i) => svg("circle", { cx: px(x), cy: py(one.y[i]), r: 4.5, fill: one.color }, tip(one, i))),
  };
  const labelled = xTicks ?? ticks(x0, x1, width / 80), room = 8 * Math.max(...labelled.map((x) => xFormat(x).length)) + 8;
  const every = Math.ceil((labelled.length * room) / (right - left));
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, height, role: "img", "aria-label": yTitle },
    ticks(y0, y1, height / 45).map((y) => [
      svg("line", { x1: left, x2: right, y1: py(y), y2: py(y), stroke: "var(--rule)" }),
      svg("text", { x: left - 6, y: py(y), dy: 4, "text-anchor": "end" }, compact(y)),
    ]),
    labelled.filter((_, i) => i % every === 0).map((x) => svg("text", { x: px(x), y: bottom + 16, "text-anchor": "middle" }, xFormat(x))),
    svg("text", { x: 0, y: 12 }, yTitle),
    xTitle && svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, xTitle),
    series.map((one) => marks[one.kind](one)));
}

// A row is [label, value, color].
function bars(rows, most, format = whole) {
  return el("div", { class: "bars" }, rows.map(([label, value, color]) => [
    el("span", {}, label),
    el("div", { class: "bar", style: `width:${(100 * value) / (most || 1)}%;background:${color}` }),
    el("span", { class: "number" }, format(value)),
  ]));
}
