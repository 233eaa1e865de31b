// The sliders over the first pictures, and the button that copies the methods.
for (const view of document.querySelectorAll(".view:has(.planes)")) {
  const { sliders, planes } = JSON.parse(view.querySelector("script").textContent);
  const inputs = [...view.querySelectorAll(".planes input")];
  const images = [...view.querySelectorAll("img.values")];
  const caption = view.querySelector(".caption");
  const number = () => inputs.reduce((sum, input, n) => sum * sliders[n].indices.length + input.valueAsNumber, 0);
  // The plane that the page opens on has finer pictures than the others.
  planes[number()] = [...images.map((image) => image.src), caption.textContent];
  view.querySelector(".planes").addEventListener("input", () => {
    const plane = planes[number()];
    images.forEach((image, n) => (image.src = plane[n]));
    caption.textContent = plane.at(-1);
    inputs.forEach((input, n) => (input.previousElementSibling.value = sliders[n].indices[input.value]));
    // The outlines are those of the first plane, and hold along an axis if the regions do.
    const isElsewhere = (input, n) => input.valueAsNumber !== sliders[n].start && !sliders[n].keeps_regions;
    view.classList.toggle("moved", inputs.some(isElsewhere));
  });
}

byId("copy").addEventListener("click", async () => {
  const [paragraph, ...references] = [...document.querySelectorAll("#methods :is(p, li)")].map((part) => part.textContent);
  const text = [paragraph, "", ...references].join("\n").trim();
  try {
    await navigator.clipboard.writeText(text);
    byId("copied").value = "Copied.";
  } catch {
    getSelection().selectAllChildren(byId("methods-text"));
    byId("copied").value = "Now press Ctrl+C.";
  }
});
