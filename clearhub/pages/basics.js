const byId = (id) => document.getElementById(id);
const brief = (value) => String(Number(value.toPrecision(4)));
