// The data that the page carries.
const byId = (id) => document.getElementById(id);
const cases = JSON.parse(byId("case-data").textContent);
const scenes = JSON.parse(byId("scene-data").textContent);
const sceneOfCase = new Map(scenes.flatMap((scene, n) => scene.cases.map((index) => [index, n])));
const brief = (value) => String(Number(value.toPrecision(4)));

function labels(index) {
  const cell = (key) => cases.rows[index][cases.columns.findIndex((column) => column.key === key)];
  const named = ["image", "condition", "denoiser", "method"].map((key) => [key, cell(key)]);
  return { ...Object.fromEntries(named), setting: cases.settings[index] };
}

function caseName(index) {
  const { denoiser, method, setting } = labels(index);
  return [denoiser, method, setting].filter(Boolean).join(" · ");
}

// A picture is float32, split into four planes of bytes and deflated.
async function loadPicture(name) {
  const text = atob(byId(name).textContent);
  const packed = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4;
  return new Float32Array(planes.map((_, i) => planes[(i & 3) * count + (i >> 2)]).buffer);
}
