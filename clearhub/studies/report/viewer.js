// Choosing what the stage and the profile show.
let shown = null;
let latestRequest = 0;

function redraw() {
  if (!shown) return;
  byId("row-text").value = byId("row").value;
  drawStage();
  drawProfile(shown.traces, shown.shape, shown.scale);
}

async function showPictures() {
  const request = ++latestRequest;
  byId("viewer").setAttribute("aria-busy", "true");
  const number = byId("scene").value;
  const scene = scenes[number];
  const baseName = scene.reference ? "reference" : "noisy";
  const sides = [byId("left"), byId("right")];
  const names = [`${baseName}-${number}`, ...sides.map((side) => side.value)];
  const [base, ...pair] = await Promise.all(names.map(loadPicture));
  // A later choice may have overtaken this one.
  if (request !== latestRequest) return;

  const gain = Number(byId("mode").value);
  const span = scene.scale[1] - scene.scale[0];
  const scale = gain ? [-span / 2 / gain, span / 2 / gain] : scene.scale;
  const traces = pair.map((values, n) => ({
    name: sides[n].selectedOptions[0].text,
    colour: ["#0072b2", "#d55e00"][n],
    values: gain ? values.map((value, i) => value - base[i]) : values,
  }));
  const flat = scene.shape.length === 1;
  byId("image-pane").hidden = byId("image-controls").hidden = flat;
  view.layers = flat ? [] : traces.map(({ values }) => toLayer(values, scene.shape, scale));
  [byId("left-name").textContent, byId("right-name").textContent] = traces.map(({ name }) => name);
  const [black, white] = scale.map(brief);
  [byId("black").textContent, byId("white").textContent] = [black, white];
  byId("scale-text").textContent = [
    gain && `A residual is the picture minus the ${scene.reference ? "reference" : "noisy data"}.`,
    flat
      ? "Values are in the data's units."
      : `All ${gain ? "residuals" : "pictures"} of this scene share one scale: ` +
        `black is ${black} and white is ${white}, in the data's units.`,
    scene.part && `Shown: ${scene.part}.`,
  ].filter(Boolean).join(" ");
  if (!gain) traces.unshift({ name: baseName, colour: "#a9afb8", values: base });
  shown = { traces, shape: scene.shape, scale };
  redraw();
  byId("viewer").setAttribute("aria-busy", "false");
}

function openScene(number) {
  const scene = scenes[number];
  byId("scene").value = number;
  const options = [
    ...scene.cases.map((index) => [caseName(index), `case-${index}`]),
    ["noisy", `noisy-${number}`],
    ...(scene.reference ? [["reference", `reference-${number}`]] : []),
  ];
  // The cases come with the pair to open first, the "after" ahead of the "before".
  [byId("right"), byId("left")].forEach((side, n) => {
    side.replaceChildren(...options.map(([text, name]) => new Option(text, name)));
    side.selectedIndex = Math.min(n, options.length - 1);
  });
  byId("row").max = scene.shape[0] - 1;
  byId("row").value = scene.shape[0] >> 1;
  zoomTo(0);
}

function showCase(event) {
  const row = event.target.closest("tr[tabindex]");
  if (!row) return;
  const number = sceneOfCase.get(Number(row.dataset.case));
  if (number !== Number(byId("scene").value)) openScene(number);
  const name = `case-${row.dataset.case}`;
  if (byId("left").value === name) byId("left").value = byId("right").value;
  byId("right").value = name;
  showPictures();
  byId("viewer").scrollIntoView();
}

byId("scene").append(...scenes.map((scene, n) => new Option(scene.name, n)));
byId("scene").addEventListener("change", (event) => openScene(event.target.value));
for (const id of ["scene", "left", "right", "mode"]) byId(id).addEventListener("change", showPictures);
byId("row").addEventListener("input", redraw);
addEventListener("resize", redraw);
document.addEventListener("click", showCase);
document.addEventListener("keydown", (event) => event.key === "Enter" && showCase(event));
openScene(0);
showPictures();
