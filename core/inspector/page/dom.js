// Building blocks. Whatever comes from the server enters the page as a text node, never as markup.

const byID = (id) => document.getElementById(id);

const longestText = 120;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// clipped is element for a text of any length. The whole of a long one is in its tooltip.
function clipped(tag, className, text) {
  if (text.length <= longestText) return element(tag, className, text);
  return Object.assign(element(tag, className, `${text.slice(0, longestText)}…`), { title: text });
}

const cell = (...children) => element("td", "", ...children);
const tightCell = (...children) => element("td", "tight", ...children);
const numberCell = (text) => element("td", text === "0" ? "number muted" : "number", text);
const code = (text) => clipped("code", "", text);
const muted = (text) => element("span", "muted", text);
const badge = (text, tone = "") => clipped("span", `badge ${tone}`, text);
const list = (nodes) => (nodes.length ? element("div", "list", ...nodes) : muted("–"));

// actionCell holds a button whose data attributes say what it does.
function actionCell(label, data) {
  const button = element("button", "small", label);
  Object.assign(button.dataset, data);
  return element("td", "number tight", button);
}

// fillTable shows one row for each item. It keeps the rows and cells that have not changed, so that
// an update takes away no focus, selection or half-made click.
function fillTable(id, items, keyOf, cellsOf) {
  const body = byID(id);
  const wanted = new Map((items ?? []).map((item, i) => [String(keyOf(item, i)), item]));
  const kept = new Map();
  for (const row of [...body.rows]) {
    if (wanted.has(row.dataset.key)) kept.set(row.dataset.key, row);
    else row.remove();
  }
  let next = body.firstChild;
  for (const [key, item] of wanted) {
    const row = kept.get(key) ?? element("tr");
    row.dataset.key = key;
    cellsOf(item).forEach((fresh, i) => {
      if (!row.cells[i]) row.append(fresh);
      else if (!row.cells[i].isEqualNode(fresh)) row.cells[i].replaceWith(fresh);
    });
    if (row === next) next = row.nextSibling;
    else body.insertBefore(row, next);
  }
}

const count = (n) => n.toLocaleString("en");
const plural = (n, one, many) => `${count(n)} ${n === 1 ? one : many}`;
const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

// percent rounds down, so that 100% means no miss at all.
const percent = (share) => (Number.isNaN(share) ? "–" : `${(Math.floor(share * 1000 + 1e-9) / 10).toFixed(1)}%`);

function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB"];
  let unit = 0;
  for (; bytes >= 1024 && unit < units.length - 1; unit++) bytes /= 1024;
  return `${bytes.toFixed(unit ? 1 : 0)} ${units[unit]}`;
}

function duration(seconds) {
  const [unit, length] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, length]) => seconds >= length) ?? ["s", 1];
  const amount = seconds / length;
  return `${Number(amount.toFixed(amount < 10 ? 1 : 0))} ${unit}`;
}
