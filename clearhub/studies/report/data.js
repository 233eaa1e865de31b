// The cases that the page carries.
const cases = JSON.parse(byId("case-data").textContent);
const hasPicture = (index) => Boolean(byId(`case-${index}`));

function labels(index) {
  const cell = (key) => cases.rows[index][cases.columns.findIndex((column) => column.key === key)];
  const named = ["image", "condition", "denoiser", "method"].map((key) => [key, cell(key)]);
  return { ...Object.fromEntries(named), setting: cases.settings[index] };
}
