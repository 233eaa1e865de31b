// The values along a line, in the data's units.
function addShape(parent, name, attributes, text = "") {
  const shape = document.createElementNS(byId("profile").namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
  shape.textContent = text;
  return parent.appendChild(shape);
}

function roundTicks(low, high, least = 0) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = Math.max(least, unit * [1, 2, 5, 10, 20].find((n) => (high - low) / (unit * n) <= 6));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

// Between pixels the line is interpolated. Colours are averaged.
function along(values, shape, [x0, y0, x1, y1]) {
  if (shape.length === 1) return values;
  const [, width, channels = 1] = shape;
  const pixel = (x, y) => {
    const start = (y * width + x) * channels;
    return values.subarray(start, start + channels).reduce((a, b) => a + b) / channels;
  };
  const between = (at, value) => value(Math.floor(at)) * (1 - (at % 1)) + value(Math.ceil(at)) * (at % 1);
  const steps = Math.round(Math.hypot(x1 - x0, y1 - y0));
  return Array.from({ length: steps + 1 }, (_, n) => {
    const [x, y] = [x0 + ((x1 - x0) * n) / (steps || 1), y0 + ((y1 - y0) * n) / (steps || 1)];
    return between(y, (row) => between(x, (column) => pixel(column, row)));
  });
}

function drawProfile(traces, shape, scale) {
  const svg = byId("profile");
  const rows = traces.map(({ values }) => along(values, shape, lineEnds()));
  // The axis spans the grey scale, and grows where a value lies beyond it.
  let [low, high] = scale;
  for (const row of rows) {
    for (const v of row.filter(Number.isFinite)) [low, high] = [Math.min(low, v), Math.max(high, v)];
  }
  const [left, right, top, bottom] = [52, svg.clientWidth - 14, 10, svg.clientHeight - 40];
  const last = Math.max(1, rows[0].length - 1);
  const x = (column) => left + ((right - left) * column) / last;
  const y = (value) => bottom + ((top - bottom) * (value - low)) / (high - low);
  const label = (x, y, anchor, text) => addShape(svg, "text", { x, y, "text-anchor": anchor }, text);
  svg.setAttribute("viewBox", `0 0 ${svg.clientWidth} ${svg.clientHeight}`);
  svg.replaceChildren();
  for (const tick of roundTicks(low, high)) {
    addShape(svg, "path", { class: "grid", d: `M${left} ${y(tick)}H${right}` });
    label(left - 6, y(tick) + 4, "end", Number(tick.toPrecision(8)));
  }
  const [x0, y0, x1, y1] = lineEnds();
  const isRow = shape.length > 1 && y0 === y1 && x0 < x1;
  const first = shape.length === 1 ? view.origin[0] : isRow ? view.origin[0] + x0 : 0;
  for (const tick of roundTicks(first, first + last, 1)) label(x(tick - first), bottom + 16, "middle", tick);
  const position = isRow ? "x, in pixels" : "Pixels along the line";
  const title = ["Sample", position, `${position} (mean of the colours)`][shape.length - 1];
  label((left + right) / 2, bottom + 34, "middle", title);
  addShape(svg, "path", { class: "axis", d: `M${left} ${top}V${bottom}H${right}` });
  byId("profile-legend").replaceChildren();
  traces.forEach(({ name, colour }, n) => {
    // A missing value breaks the line.
    const steps = Array.from(rows[n], (value, i) => {
      const pen = Number.isFinite(rows[n][i - 1]) ? "L" : "M";
      return Number.isFinite(value) ? `${pen}${x(i).toFixed(1)} ${y(value).toFixed(1)}` : "";
    });
    addShape(svg, "path", { class: "trace", stroke: colour, d: steps.join("") });
    const item = byId("profile-legend").appendChild(document.createElement("li"));
    const key = addShape(item, "svg", { width: 18, height: 4 });
    addShape(key, "rect", { width: 18, height: 3, fill: colour });
    item.append(name);
  });
}
