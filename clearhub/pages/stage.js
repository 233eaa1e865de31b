// Two pictures on one canvas, with a divider or side by side, and with zoom and pan.
const stage = byId("stage");
// The corner in view is kept as shares of the picture's width and height.
const view = { x: 0, y: 0, zoom: 1, layers: [], origin: [0, 0] };
const ends = ["x0", "y0", "x1", "y1"].map(byId);
// The fields count from the image's corner, and the picture may be a crop of it.
const lineEnds = () => ends.map((end) => clamp(end.valueAsNumber || 0, Number(end.min), Number(end.max)) - end.min);
const NO_DATA = [70, 130, 200];
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

function toLayer(values, [height, width, channels = 1], [low, high]) {
  const image = new ImageData(width, height);
  image.data.fill(255);
  for (let i = 0; i < width * height; i++) {
    for (let c = 0; c < 3; c++) {
      const value = values[i * channels + (c % channels)];
      image.data[4 * i + c] = Number.isNaN(value) ? NO_DATA[c] : (255 * (value - low)) / (high - low);
    }
  }
  const layer = new OffscreenCanvas(width, height);
  layer.getContext("2d").putImageData(image, 0, 0);
  return layer;
}

const isPair = () => byId("layout").value === "pair";

function drawStage() {
  if (!view.layers.length) return;
  const { width: columns, height: rows } = view.layers[0];
  const panes = isPair() ? 2 : 1;
  stage.style.aspectRatio = `${panes * columns} / ${rows}`;
  stage.parentElement.style.maxWidth = `max(12rem, ${(72 * panes * columns) / rows}vh)`;
  stage.parentElement.classList.toggle("pair", isPair());
  byId("slider").hidden = isPair();
  stage.width = Math.round(stage.clientWidth * devicePixelRatio);
  const width = stage.width / panes;
  const height = (stage.height = Math.round((width * rows) / columns));
  view.x = clamp(view.x, 0, 1 - 1 / view.zoom);
  view.y = clamp(view.y, 0, 1 - 1 / view.zoom);
  const [fullWidth, fullHeight] = [width * view.zoom, height * view.zoom];
  const split = Math.round(isPair() ? width : (width * byId("slider").value) / 100);
  const pen = stage.getContext("2d");
  pen.imageSmoothingEnabled = false;
  const unit = devicePixelRatio;
  const [x0, y0, x1, y1] = lineEnds();
  const at = (x, y) => [((x + 0.5) / columns - view.x) * fullWidth, ((y + 0.5) / rows - view.y) * fullHeight];
  view.layers.forEach((layer, side) => {
    pen.save();
    pen.beginPath();
    pen.rect(side * split, 0, side ? stage.width : split, height);
    pen.clip();
    if (isPair()) pen.translate(side * split, 0);
    pen.drawImage(layer, -view.x * fullWidth, -view.y * fullHeight, fullWidth, fullHeight);
    pen.beginPath();
    pen.moveTo(...at(x0, y0));
    pen.lineTo(...at(x1, y1));
    // Yellow with a dark edge shows on any grey.
    for (const [strokeStyle, thickness] of [["#000", 4], ["#ffd400", 2]]) {
      Object.assign(pen, { strokeStyle, lineWidth: thickness * unit }).stroke();
    }
    pen.restore();
  });
  pen.fillStyle = "#fff";
  pen.shadowColor = "#000";
  pen.shadowBlur = 3 * unit;
  pen.fillRect(split - unit, 0, 2 * unit, height);
  if (!isPair()) pen.fillRect(split - 4 * unit, height / 2 - 16 * unit, 8 * unit, 32 * unit);
  byId("zoom-text").value = `${view.zoom.toFixed(1)}×`;
}

// The point under the pointer stays where it is.
function zoomTo(power, [x, y] = [0.5, 0.5]) {
  byId("zoom").value = power;
  const zoom = 2 ** byId("zoom").value;
  view.x += x / view.zoom - x / zoom;
  view.y += y / view.zoom - y / zoom;
  view.zoom = zoom;
  drawStage();
}

// As shares of one picture. Of two side by side, a drag stays with the one on which it began.
function pointerAt(event) {
  const box = stage.getBoundingClientRect();
  const across = (event.clientX - box.left) / box.width;
  const x = isPair() ? 2 * across - (drag?.side ?? across >= 0.5) : across;
  return [x, (event.clientY - box.top) / box.height];
}

stage.addEventListener("wheel", (event) => {
  // Alone, the wheel scrolls the page. A pinch comes as the wheel with Ctrl.
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  zoomTo(byId("zoom").valueAsNumber - 0.25 * Math.sign(event.deltaY), pointerAt(event));
}, { passive: false });

stage.addEventListener("keydown", (event) => {
  const zoom = { "+": 1, "=": 1, "-": -1 }[event.key];
  const pan = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (event.ctrlKey || event.metaKey || event.altKey || !(zoom || (pan && view.zoom > 1))) return;
  event.preventDefault();
  if (zoom) return zoomTo(byId("zoom").valueAsNumber + 0.5 * zoom);
  view.x += (0.1 * pan[0]) / view.zoom;
  view.y += (0.1 * pan[1]) / view.zoom;
  drawStage();
});

function pixelAt(x, y) {
  const { width, height } = view.layers[0];
  const within = (share, length) => clamp(Math.floor(share * length), 0, length - 1);
  const inPicture = [within(view.x + x / view.zoom, width), within(view.y + y / view.zoom, height)];
  return inPicture.map((at, axis) => at + view.origin[axis]);
}

function setLine(values) {
  ends.forEach((end, n) => (end.value = values[n]));
  ends[0].dispatchEvent(new Event("input"));
}

let drag = null;
stage.addEventListener("pointerdown", (event) => {
  const [x, y] = pointerAt(event);
  const divider = !isPair() && (view.zoom === 1 || Math.abs(x - byId("slider").value / 100) < 0.04);
  const side = event.offsetX >= stage.clientWidth / 2;
  drag = { x, y, side, divider, line: event.shiftKey, corner: [view.x, view.y], moved: false };
  stage.setPointerCapture(event.pointerId);
});
stage.addEventListener("pointermove", (event) => {
  if (!drag) return;
  const [x, y] = pointerAt(event);
  drag.moved ||= Math.hypot(x - drag.x, y - drag.y) > 0.008;
  if (!drag.moved) return;
  if (drag.line) return setLine([...pixelAt(drag.x, drag.y), ...pixelAt(x, y)]);
  if (drag.divider) {
    byId("slider").value = 100 * x;
  } else {
    view.x = drag.corner[0] - (x - drag.x) / view.zoom;
    view.y = drag.corner[1] - (y - drag.y) / view.zoom;
  }
  drawStage();
});
stage.addEventListener("pointerup", () => {
  if (!drag || drag.moved) return;
  byId("row").value = pixelAt(drag.x, drag.y)[1];
  byId("row").dispatchEvent(new Event("input"));
});
stage.addEventListener("lostpointercapture", () => (drag = null));
byId("slider").addEventListener("input", drawStage);
byId("layout").addEventListener("change", () => redraw());
byId("zoom").addEventListener("input", (event) => zoomTo(event.target.value));
