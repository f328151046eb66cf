// The sequence diagram. Only the rows in view exist in the page.
import { $, call, exchangeView, make, word } from "./common.js";

const HEIGHT = 30;
const LANES = ["laneCard", "laneReader", "laneTerminal", "lanePsam", "laneHost"];
/** From which lane to which. */
const ROUTES = { card_on_reader: [2, 0], card: [2, 0], reader: [2, 1], psam: [2, 3], host: [2, 4], iterm: [4, 2] };

const [view, inner] = [$("rows"), $("rows-inner")];
let rows = [];
let last = 0;
let selected = Number(sessionStorage.getItem("row"));

export const lastRow = () => last;

$("lanes").append(...LANES.map((name) => make("span", {}, word(name))));

function rowView([id, route, name, result, isOk], index) {
  const row = make("div", { id: `row-${id}`, className: `row to-${route}`, role: "option", ariaSelected: String(id === selected) });
  row.style.top = `${index * HEIGHT}px`;
  row.onclick = () => select(id);
  if (route === "heading") {
    row.append(make("code", {}, `$ ${name}`));
    return row;
  }
  const [from, to] = ROUTES[route];
  const label = make("span", {}, name, " ", make("code", { className: isOk ? "" : "bad" }, result));
  const arrow = make("div", { className: "arrow" });
  row.classList.add(to < from ? "left" : "right");
  row.style.setProperty("--from", `${10 + 20 * from}%`);
  Object.assign(arrow.style, { left: `${10 + 20 * Math.min(from, to)}%`, width: `${20 * Math.abs(from - to)}%` });
  row.ariaLabel = `${word(LANES[from])} → ${word(LANES[to])}: ${name} ${result}`;
  row.append(label, arrow);
  return row;
}

function draw() {
  const first = Math.max(0, Math.floor(view.scrollTop / HEIGHT) - 5);
  const inView = rows.slice(first, first + Math.ceil(view.clientHeight / HEIGHT) + 10);
  inner.replaceChildren(...inView.map((row, index) => rowView(row, first + index)));
}

async function select(id) {
  selected = id;
  sessionStorage.setItem("row", id);
  view.setAttribute("aria-activedescendant", `row-${id}`);
  draw();
  const exchange = id ? await call("row", { id }) : {};
  if (id !== selected) return;
  const parts = exchange.name ? [make("h3", {}, exchange.name), exchangeView(exchange)] : [make("p", { className: "hint" }, word("chooseRow"))];
  $("row-detail").replaceChildren(...parts);
}

export function addRows(wire) {
  // A lab that has been started again counts from 1.
  if (wire.last < last) [rows, last] = [[], 0];
  else last = wire.last;
  if (!wire.rows.length && (rows[0]?.[0] ?? wire.first) >= wire.first && inner.style.height) return;
  const isAtEnd = view.scrollTop + view.clientHeight >= view.scrollHeight - 2 * HEIGHT;
  rows = rows.filter(([id]) => id >= wire.first).concat(wire.rows);
  inner.style.height = `${rows.length * HEIGHT}px`;
  $("wire-count").textContent = `${rows.filter((row) => row[1] !== "heading").length} ${word("exchanges")}`;
  if (isAtEnd || wire.rows.some((row) => row[1] === "heading")) view.scrollTop = view.scrollHeight;
  draw();
}

view.onscroll = draw;
new ResizeObserver(draw).observe(view);

view.onkeydown = (event) => {
  const at = rows.findIndex(([id]) => id === selected);
  const wanted = { ArrowUp: at < 0 ? Infinity : at - 1, ArrowDown: at + 1, PageUp: at - 10, PageDown: at + 10, Home: 0, End: Infinity }[event.key];
  if (wanted === undefined || !rows.length) return;
  event.preventDefault();
  const index = Math.min(Math.max(wanted, 0), rows.length - 1);
  view.scrollTop = Math.min(Math.max(view.scrollTop, (index + 1) * HEIGHT - view.clientHeight), index * HEIGHT);
  select(rows[index][0]);
};

$("wire-clear").onclick = async () => {
  await call("clear_wire");
  addRows({ first: last + 1, last, rows: [] });
  select(0);
};

select(selected);
