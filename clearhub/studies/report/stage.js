// Two pictures on one canvas, with a divider, zoom and pan.
const stage = byId("stage");
// The corner in view is kept as shares of the picture's width and height.
const view = { x: 0, y: 0, zoom: 1, layers: [] };
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

function toLayer(values, [height, width, channels = 1], [low, high]) {
  const image = new ImageData(width, height);
  image.data.fill(255);
  for (let i = 0; i < width * height; i++) {
    for (let c = 0; c < 3; c++) {
      image.data[4 * i + c] = (255 * (values[i * channels + (c % channels)] - low)) / (high - low);
    }
  }
  const layer = new OffscreenCanvas(width, height);
  layer.getContext("2d").putImageData(image, 0, 0);
  return layer;
}

function drawStage() {
  if (!view.layers.length) return;
  const { width: columns, height: rows } = view.layers[0];
  stage.style.aspectRatio = `${columns} / ${rows}`;
  stage.parentElement.style.maxWidth = `max(12rem, ${(72 * columns) / rows}vh)`;
  const width = (stage.width = Math.round(stage.clientWidth * devicePixelRatio));
  const height = (stage.height = Math.round((width * rows) / columns));
  view.x = clamp(view.x, 0, 1 - 1 / view.zoom);
  view.y = clamp(view.y, 0, 1 - 1 / view.zoom);
  const [fullWidth, fullHeight] = [width * view.zoom, height * view.zoom];
  const split = Math.round((width * byId("slider").value) / 100);
  const pen = stage.getContext("2d");
  pen.imageSmoothingEnabled = false;
  view.layers.forEach((layer, side) => {
    pen.save();
    pen.beginPath();
    pen.rect(side * split, 0, width, height);
    pen.clip();
    pen.drawImage(layer, -view.x * fullWidth, -view.y * fullHeight, fullWidth, fullHeight);
    pen.restore();
  });
  const unit = devicePixelRatio;
  const level = ((byId("row").valueAsNumber + 0.5) / rows - view.y) * fullHeight;
  pen.fillStyle = "#f0c000";
  for (let x = 0; x < width; x += 12 * unit) pen.fillRect(x, level, 4 * unit, unit);
  pen.fillStyle = "#fff";
  pen.shadowColor = "#000";
  pen.shadowBlur = 3 * unit;
  pen.fillRect(split - unit, 0, 2 * unit, height);
  pen.fillRect(split - 4 * unit, height / 2 - 16 * unit, 8 * unit, 32 * unit);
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

function pointerAt(event) {
  const box = stage.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
}

stage.addEventListener("wheel", (event) => {
  // With nothing to zoom out of, the wheel scrolls the page.
  if (view.zoom === 1 && event.deltaY >= 0) return;
  event.preventDefault();
  zoomTo(byId("zoom").valueAsNumber - 0.25 * Math.sign(event.deltaY), pointerAt(event));
}, { passive: false });

let drag = null;
stage.addEventListener("pointerdown", (event) => {
  const [x, y] = pointerAt(event);
  const divider = view.zoom === 1 || Math.abs(x - byId("slider").value / 100) < 0.04;
  drag = { x, y, divider, corner: [view.x, view.y], moved: false };
  stage.setPointerCapture(event.pointerId);
});
stage.addEventListener("pointermove", (event) => {
  if (!drag) return;
  const [x, y] = pointerAt(event);
  drag.moved ||= Math.hypot(x - drag.x, y - drag.y) > 0.008;
  if (!drag.moved) return;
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
  byId("row").value = Math.floor((view.y + drag.y / view.zoom) * view.layers[0].height);
  byId("row").dispatchEvent(new Event("input"));
});
stage.addEventListener("lostpointercapture", () => (drag = null));
byId("slider").addEventListener("input", drawStage);
byId("zoom").addEventListener("input", (event) => zoomTo(event.target.value));
