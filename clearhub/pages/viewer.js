// Choosing what the stage and the profile show.
const sides = [byId("left"), byId("right")];
let shown = null;
let latestRequest = 0;

const planeShape = ({ shape: [length, ...rest], scales }) => [length / scales.length, ...rest];

function redraw() {
  if (!shown) return;
  const [, y0, , y1] = lineEnds();
  byId("row-text").value = y0 === y1 ? y0 + view.origin[1] : "";
  drawStage();
  drawProfile(shown.traces, shown.shape, shown.scale);
}

// Black and white as they were typed for this scene's plane and its like, or else as measured.
const typedScales = new Map();
function scaleInUse() {
  const scene = scenes[byId("scene").value];
  const measured = scene.scales[byId("plane").value];
  const gain = Number(byId("mode").value);
  const half = (measured[1] - measured[0]) / 2 / gain;
  const key = [byId("scene").value, measured, gain].join();
  return [key, typedScales.get(key) ?? (gain ? [-half, half] : measured)];
}

async function showPictures() {
  const request = ++latestRequest;
  byId("viewer").setAttribute("aria-busy", "true");
  const [number, plane] = [byId("scene").value, Number(byId("plane").value)];
  const scene = scenes[number];
  const shape = planeShape(scene);
  const size = shape.reduce((a, b) => a * b);
  const baseName = scene.reference ? "reference" : "noisy";
  const names = [`${baseName}-${number}`, ...sides.map((side) => side.value)];
  const loaded = await Promise.all(names.map(loadPicture));
  // A later choice may have overtaken this one.
  if (request !== latestRequest) return;
  const [base, ...pair] = loaded.map((values) => values.subarray(plane * size, (plane + 1) * size));

  const gain = Number(byId("mode").value);
  const [, scale] = scaleInUse();
  const traces = pair.map((values, n) => {
    const name = sides[n].selectedOptions[0].text;
    // What was removed is in units of the noise, so it has a scale of its own.
    const isRemoved = name === scene.removed?.name;
    return {
      name,
      isRemoved,
      scale: isRemoved ? scene.removed.scale : scale,
      colour: scene.colours?.[name] ?? ["#0072b2", "#d55e00"][n],
      values: gain ? values.map((value, i) => value - base[i]) : values,
    };
  });
  const flat = shape.length === 1;
  byId("image-pane").hidden = byId("image-controls").hidden = flat;
  view.layers = flat ? [] : traces.map((trace) => toLayer(trace.values, shape, trace.scale));
  byId("plane-text").value = scene.planes[plane] ?? "";
  ["left-name", "right-name"].forEach((id, n) => (byId(id).style.color = scene.colours ? traces[n].colour : ""));
  const hasRemoved = traces.some(({ isRemoved }) => isRemoved);
  [byId("left-name").textContent, byId("right-name").textContent] = traces.map(({ name }) => name);
  const [black, white] = scale.map(brief);
  [byId("black").value, byId("white").value] = [black, white];
  byId("scale-text").textContent = [
    `${[scene.name, scene.planes[plane]].filter(Boolean).join(" · ")}.`,
    gain && `A residual is the picture minus the ${scene.reference ? "reference" : "noisy data"}.`,
    flat
      ? "Values are in the data's units."
      : `${hasRemoved ? "The image's scale" : "Both share one scale"}: black is ${black} and white is ${white}, in the data's units.`,
    hasRemoved && `Removed is the raw data minus the result, over the noise${flat ? "" : `, from ${scene.removed.scale.join(" to +")}`}.`,
    scene.part && `Shown: ${scene.part}.`,
    !flat && traces.some(({ values }) => values.some(Number.isNaN)) && "Blue pixels have no data.",
  ].filter(Boolean).join(" ");
  // A profile has one axis. What was removed gets it only if there is nothing else, or no picture.
  const isOfRemoved = hasRemoved && (flat || traces.every(({ isRemoved }) => isRemoved));
  const profiled = traces.filter(({ isRemoved }) => isRemoved === isOfRemoved);
  const baseTitle = scene.choices.find(([, name]) => name === names[0])?.[0] ?? baseName;
  const hasBase = scene.colours && traces.some(({ name }) => name === baseTitle);
  if (!gain && !isOfRemoved && !hasBase) {
    profiled.unshift({ name: baseTitle, colour: scene.colours?.[baseTitle] ?? "#a9afb8", values: base });
  }
  shown = { traces: profiled, shape, scale: isOfRemoved ? scene.removed.scale : scale };
  redraw();
  byId("viewer").setAttribute("aria-busy", "false");
}

const chosenNames = () => sides.map((side) => side.selectedOptions[0]?.text);

function openScene(number, wanted = chosenNames()) {
  const scene = scenes[number];
  byId("scene").value = number;
  const options = [
    ...scene.choices,
    ...(scene.pair ? [] : [["noisy", `noisy-${number}`]]),
    ...(scene.reference ? [["reference", `reference-${number}`]] : []),
  ];
  // Unless a scene names its pair, that comes first, the "after" ahead of the "before".
  sides.forEach((side, n) => {
    side.replaceChildren(...options.map(([text, name]) => new Option(text, name)));
    const same = options.findIndex(([text]) => text === (wanted[n] ?? scene.pair?.[n]));
    side.selectedIndex = same < 0 ? Math.min(1 - n, options.length - 1) : same;
  });
  const before = scene.planes.indexOf(byId("plane-text").value);
  const ofFirstChannel = scene.scales.flatMap((scale, n) => (`${scale}` === `${scene.scales[0]}` ? [n] : []));
  byId("plane").max = scene.scales.length - 1;
  byId("plane").value = before < 0 ? (scene.start ?? ofFirstChannel[ofFirstChannel.length >> 1]) : before;
  byId("planes").hidden = !scene.planes.length;
  byId("modes").hidden = Boolean(scene.removed);
  const [height, width = 1] = planeShape(scene);
  view.origin = scene.origin;
  const limit = (input, axis) => {
    Object.assign(input, { min: view.origin[axis], max: view.origin[axis] + [width, height][axis] - 1 });
  };
  ends.forEach((end, n) => limit(end, n % 2));
  limit(byId("row"), 1);
  byId("row").value = view.origin[1] + (height >> 1);
  shown = null;
  followRow();
  zoomTo(0);
}

function followRow() {
  setLine([ends[0].min, byId("row").value, ends[2].max, byId("row").value]);
}

byId("scene").append(...scenes.map((scene, n) => new Option(scene.name, n)));
byId("scenes").hidden = scenes.length < 2;
byId("scene").addEventListener("change", (event) => openScene(event.target.value));
for (const id of ["black", "white"]) {
  byId(id).addEventListener("change", () => {
    const typed = [byId("black").valueAsNumber, byId("white").valueAsNumber];
    const [key] = scaleInUse();
    if (typed.some(Number.isNaN)) typedScales.delete(key);
    else typedScales.set(key, typed[0] < typed[1] ? typed : [typed[0], typed[0] + 1]);
  });
}
for (const id of ["scene", "left", "right", "mode", "black", "white"]) {
  byId(id).addEventListener("change", showPictures);
}
byId("plane").addEventListener("input", showPictures);
// A divider between two scales would hide half of each.
for (const side of sides) {
  side.addEventListener("change", () => {
    if (side.selectedOptions[0].text === scenes[byId("scene").value].removed?.name) byId("layout").value = "pair";
  });
}
byId("row").addEventListener("input", followRow);
for (const end of ends) end.addEventListener("input", redraw);
addEventListener("resize", redraw);

// The browser must not restore the controls by itself, or they would disagree with the picture.
for (const kind of ["change", "click"]) document.addEventListener(kind, remember);
function remember() {
  history.replaceState({ ...history.state, scene: byId("scene").value, names: chosenNames() }, "");
}
openScene(scenes[history.state?.scene] ? history.state.scene : 0, history.state?.names ?? []);
showPictures();
