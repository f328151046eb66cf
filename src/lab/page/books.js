// The audit, the journal and the day's takings.
import { $, announce, call, make, news, showResult, word, yuan } from "./common.js";

const TOTALS = ["loaded_fen", "spent_fen", "on_cards_fen", "in_accounts_fen", "suspense_fen", "uncleared", "open"];
const MOST_LINES = 50;

function list(element, lines) {
  const items = lines.slice(-MOST_LINES).map((line) => make("li", {}, line));
  element.replaceChildren(...(items.length ? items : [make("li", { className: "hint" }, word("nothing"))]));
}

function bar(day, most) {
  const fill = make("i");
  fill.style.width = `${(100 * Math.max(day.amount_fen, 0)) / most}%`;
  const till = day.terminal?.startsWith("9800") ? word("iterm") : word("laneTerminal");
  const name = make("span", {}, day.name ?? till, make("small", {}, `${day.merchant ?? day.terminal} · ${day.count} ${word("sales")}`));
  return make("div", { className: "bar" }, name, make("span", { className: "track" }, fill), make("b", {}, yuan(day.amount_fen)));
}

news.addEventListener("changed", async () => {
  const { audit, journal, open, takings } = await call("books");
  if (!audit) return;
  $("verdict").textContent = word(audit.balanced ? "balanced" : "unbalanced");
  $("verdict").className = audit.balanced ? "good" : "bad";
  const total = (name) => make("div", {}, make("dt", {}, word(name)), make("dd", { id: name }, name.endsWith("_fen") ? yuan(audit[name]) : audit[name]));
  $("totals").replaceChildren(...TOTALS.map(total));
  list($("journal"), journal);
  list($("open-items"), open.map((item) => `${item.id}: ${item.cause}${item.amount_fen == null ? "" : ` (${yuan(item.amount_fen)})`}`));
  const days = takings.rows;
  const most = Math.max(1, ...days.map((day) => day.amount_fen));
  $("takings").replaceChildren(...(days.length ? days.map((day) => bar(day, most)) : [make("p", { className: "hint" }, word("noTakings"))]));
});

$("clear").onclick = async () => {
  const answer = await call("clear");
  showResult($("cleared"), answer.problem ? { exit: 2, text: answer.problem.message } : answer);
  announce("changed");
};
