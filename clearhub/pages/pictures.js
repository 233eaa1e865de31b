// The pictures that the page carries.
const scenes = JSON.parse(byId("scene-data").textContent);

// A picture is float32, split into four planes of bytes and deflated.
async function loadPicture(name) {
  const text = atob(byId(name).textContent);
  const packed = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4;
  return new Float32Array(planes.map((_, i) => planes[(i & 3) * count + (i >> 2)]).buffer);
}
