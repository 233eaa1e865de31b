// The table of cases. It grows on request, since laying out 20,000 rows would freeze the page.
const BATCH = 1000;
const table = byId("cases");
const headings = [...table.tHead.rows[0].cells];
// Labels are matched however they are typed: "σ=15", "sigma 15", "strength=1", "tv · plain".
const wordsOf = (text) =>
  text
    .toLowerCase()
    .replace(/(?:\bsigma|σ)\s*=?\s*(?=[\d.])/g, "σ:")
    .replace(/\b(warning|failure)s\b/g, "$1")
    .replace(/\bfailure\b/g, "failed")
    .split(/[\s,;·=]+/)
    .filter(Boolean);
const records = cases.rows.map((row, index) => {
  const values = [...row.slice(0, -1), cases.notes[row.at(-1)]];
  const texts = values.map((value, n) => cellText(value, cases.columns[n]));
  const own = labels(index);
  const names = wordsOf(Object.values(own).join(" "));
  return { index, values, texts, own, names: ` ${names.join(" ")} `, all: wordsOf(texts.join(" ")).join(" ") };
});
const choosers = [...document.querySelectorAll("[data-column]")];
for (const chooser of choosers) {
  const found = [...new Set(records.map(({ own }) => own[chooser.dataset.column]))].filter(Boolean);
  for (const name of found) chooser.append(new Option(name));
  chooser.parentElement.hidden = found.length < 2;
  chooser.addEventListener("change", () => fillTable());
}

// Words that name something, such as "plain" or "strength 2", look at the names alone.
function testsOf(text) {
  const words = wordsOf(text);
  const isName = (phrase) => records.some(({ names }) => names.includes(` ${phrase} `));
  const tests = [];
  while (words.length) {
    let phrase = words.shift();
    const isParameter = cases.settings.some((setting) => `, ${setting}`.toLowerCase().includes(`, ${phrase} `));
    const withValue = isParameter && words.length && (/^[\d.-]/.test(words[0]) || isName(`${phrase} ${words[0]}`));
    if (withValue) phrase += ` ${words.shift()}`;
    const named = withValue || (isName(phrase) && phrase !== "failed");
    tests.push(({ names, all }) => (named ? names.includes(` ${phrase} `) : all.includes(phrase)));
  }
  return tests;
}

function cellText(value, { decimals }) {
  if (typeof value !== "number" || decimals === undefined) return String(value ?? "–");
  return decimals === null ? brief(value) : value.toFixed(decimals);
}

function offerPicture(row) {
  if (hasPicture(row.dataset.case)) row.tabIndex = 0;
}

function fillTable(limit = BATCH) {
  const tests = testsOf(byId("filter").value);
  for (const { value, dataset } of choosers) {
    if (value) tests.push(({ own }) => own[dataset.column] === value);
  }
  const found = records.filter((record) => tests.every((test) => test(record)));
  const body = document.createElement("tbody");
  for (const { index, texts } of found.slice(0, limit)) {
    const row = body.appendChild(document.createElement("tr"));
    row.dataset.case = index;
    if (texts.at(-1)) row.className = texts.at(-1).startsWith("Failed") ? "failed" : "warned";
    offerPicture(row);
    texts.forEach((text, n) => {
      const cell = row.insertCell();
      if (cases.columns[n].numeric) cell.className = "number";
      if (n < texts.length - 1) cell.textContent = text;
      // A note shows its beginning, and all of it under the pointer or the focus.
      else if (text) cell.appendChild(document.createElement("div")).textContent = text;
    });
  }
  table.tBodies[0].replaceWith(body);
  byId("count").textContent = `Showing ${body.rows.length} of ${records.length}`;
  byId("more").hidden = found.length <= limit;
  const asked = [...choosers, byId("filter")].map(({ value }) => value.trim()).filter(Boolean);
  byId("all").classList.toggle("filtered", asked.length > 0);
  byId("printed-filter").textContent = `${found.length} of ${records.length} cases: ${asked.join(", ")}`;
}

// Text and the numbers in it take turns, so that "σ = 0.05" comes before "σ = 0.2".
function compareCells(a, b) {
  if (typeof a === "number" && typeof b === "number") return (a > b) - (a < b);
  const [first, second] = [a, b].map((cell) => String(cell).split(/((?:(?<![\w.])-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?)/));
  for (let n = 0; n < Math.min(first.length, second.length); n++) {
    const order = n % 2 ? first[n] - second[n] : first[n].localeCompare(second[n], "en");
    if (order) return order;
  }
  return first.length - second.length;
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const key = ({ values }) => {
    const value = values[heading.cellIndex];
    if (value === "") return null;
    return value === "∞" ? Infinity : value === "-∞" ? -Infinity : value;
  };
  records.sort((first, second) => {
    const [a, b] = [key(first), key(second)];
    // Empty cells go last in either direction.
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * compareCells(a, b);
  });
  fillTable();
}

headings.forEach((heading) => heading.addEventListener("click", () => sortBy(heading)));
byId("filter").addEventListener("input", () => fillTable());
byId("more").addEventListener("click", () => fillTable(table.tBodies[0].rows.length + BATCH));
document.querySelectorAll("#answer tr[data-case]").forEach(offerPicture);
addEventListener("beforeprint", () => {
  fillTable(Infinity);
  document.querySelectorAll("details").forEach((details) => (details.open = true));
});
fillTable();
