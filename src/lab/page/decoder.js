// A pasted log.
import { $, call, exchangeView, make, onSubmit, word } from "./common.js";

const PAGE = 100;
/** Characters. It also keeps the log within the browser's storage. */
const LONGEST = 1_000_000;

const form = $("paste");

function entry(exchange, open) {
  const summary = make("summary", {}, make("small", {}, exchange.line ?? ""), make("b", {}, exchange.name), make("span", {}, exchange.status ?? ""));
  return make("details", { open }, summary, exchangeView(exchange));
}

function page(items, show, start = 0) {
  const more = make("button", { className: "quiet" }, word("more"));
  more.onclick = () => more.replaceWith(...page(items, show, start + PAGE));
  return [...items.slice(start, start + PAGE).map(show), ...(items.length > start + PAGE ? [more] : [])];
}

async function decode() {
  const log = form.elements.log.value;
  if (log.length > LONGEST) return { field: "log", message: word("tooLong") };
  const { problem, exchanges = [], transactions = [], unread = [] } = await call("decode", { log });
  $("decoded").replaceChildren(
    ...page(transactions, ({ text }) => make("p", { className: "transaction" }, text)),
    ...page(exchanges, (exchange) => entry(exchange, exchanges.length <= 2)),
    ...page(unread, ({ line, reason }) => make("p", { className: "problem" }, `${word("line")} ${line}: ${reason}`)),
  );
  return problem;
}
onSubmit(form, decode);

export const restoreLog = () => form.elements.log.value && decode();
