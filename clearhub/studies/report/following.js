// From a row of a table to its picture, and back.
const sceneOf = (index) => scenes.findIndex(({ choices }) => choices.some(([, name]) => name === `case-${index}`));
let lastRow = null;

// A row of the ranking stands for all images, so it keeps the one that is shown.
function onShownImage(index) {
  const [[, name] = []] = scenes[byId("scene").value].choices;
  const wanted = JSON.stringify({ ...labels(index), image: name && labels(name.slice("case-".length)).image });
  return records.find((record) => JSON.stringify(record.own) === wanted && hasPicture(record.index))?.index ?? index;
}

function showCase(event) {
  const row = event.target.closest("tr[tabindex]");
  // A drag or a double click selects text, and does not ask for the picture.
  const isSelecting = event.type === "click" && (event.detail > 1 || !getSelection().isCollapsed);
  if (!row || isSelecting) return;
  const own = (index) => (index && row.closest("#answer") ? onShownImage(index) : index);
  const [index, before] = [row.dataset.case, row.dataset.before].map(own);
  const [number, name] = [sceneOf(index), `case-${index}`];
  lastRow = row;
  history.pushState({ ...history.state, followed: true }, "");
  if (number !== Number(byId("scene").value)) openScene(number);
  if (sceneOf(before) === number) sides[0].value = `case-${before}`;
  else if (sides[0].value === name) sides[0].value = sides[1].value;
  sides[1].value = name;
  remember();
  showPictures();
  byId("viewer").scrollIntoView();
  (byId("image-pane").hidden ? sides[1] : stage).focus({ preventScroll: true });
}

// A click on a number waits for a second one, which would select it.
const DOUBLE_CLICK_MS = 300;
let waiting;
document.addEventListener("click", (event) => {
  clearTimeout(waiting);
  if (event.target.closest("td.number")) waiting = setTimeout(showCase, DOUBLE_CLICK_MS, event);
  else showCase(event);
});
document.addEventListener("keydown", (event) => event.key === "Enter" && showCase(event));
addEventListener("popstate", (event) => event.state && !event.state.followed && lastRow?.focus());
