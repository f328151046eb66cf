// The cards of the home, and the one in hand.
import { $, announce, call, kept, make, news, onSubmit, showResult, word, yuan } from "./common.js";

const quantity = (unit, amount) => (unit === "uses" ? `${amount} ${word("uses")}` : yuan(amount));

let cards = [];

export const chosen = () => cards.find((card) => card.name === kept.get("card")) ?? cards[0];

/** What the server last said of the counter and its reader. */
export let rest = {};

function balances(application, title) {
  const wallets = application.wallets.map(({ sub_application, unit, balance_fen }) => [
    `${word("wallet")} ${sub_application}`,
    quantity(unit, balance_fen),
  ]);
  return application.balance_fen == null ? wallets : [[title, yuan(application.balance_fen)], ...wallets];
}

function face(card) {
  const input = make("input", { type: "radio", name: "card", value: card.name, checked: card === chosen() });
  input.onchange = () => {
    kept.set("card", card.name);
    showDetail();
  };
  const first = card.applications[0] ?? {};
  const amounts = card.applications.flatMap((application, index) => balances(application, card.titles[index]));
  const label = make(
    "label",
    { className: "card" },
    input,
    make("span", { className: "name" }, make("b", {}, first.holder || card.name), first.holder && make("small", {}, card.name)),
    make("code", {}, first.number ?? first.terminal ?? card.problem?.message ?? ""),
    ...amounts.map(([name, amount]) => make("span", { className: "amount" }, make("small", {}, name), make("b", {}, amount))),
  );
  label.dataset.scheme = first.scheme ?? "";
  return label;
}

function fold(name, fill) {
  const body = make("div");
  const box = make("details", { open: sessionStorage.getItem(name) === "true" }, make("summary", {}, word(name)), body);
  box.ontoggle = async () => {
    sessionStorage.setItem(name, box.open);
    if (!box.open) return;
    const content = await fill();
    body.replaceChildren(...(content.length ? content : [make("p", { className: "hint" }, word("nothing"))]));
  };
  return box;
}

function logOf(card) {
  const entries = card.applications.flatMap((application) => application.log);
  const clock = (at) => (at ?? "").slice(8).replace(/(..)(..)(..)/, "$1:$2:$3");
  const cells = (entry) => [clock(entry.at), entry.name, quantity(entry.unit, entry.amount_fen)].map((text) => make("td", {}, text));
  return entries.length ? [make("table", { className: "log" }, ...entries.map((entry) => make("tr", {}, ...cells(entry))))] : [];
}

async function filesOf(card) {
  const { files = [] } = await call("files", { card: card.name });
  return files.map(({ aid, sfi, records }) =>
    make("div", { className: "file" }, make("b", {}, `${word("file")} ${sfi} `), make("small", {}, aid), ...records.map((record) => make("code", {}, record))),
  );
}

function showDetail() {
  const card = chosen();
  const blocked = card?.applications.some((application) => application.blocked) && make("p", { className: "problem" }, word("blocked"));
  const parts = card ? [blocked, fold("log", () => logOf(card)), fold("files", () => filesOf(card))] : [];
  $("card-detail").replaceChildren(...parts.filter(Boolean));
  announce("card");
}

news.addEventListener("changed", async () => {
  const answer = await call("cards");
  if (answer.problem) return;
  ({ cards, ...rest } = answer);
  $("card-list").replaceChildren(...(cards.length ? cards.map(face) : [make("p", { className: "hint" }, word("noCards"))]));
  $("issue-box").open ||= !cards.length;
  showDetail();
});

const form = $("issue");
onSubmit(form, async () => {
  const { profile, name, pin, sm4 } = form.elements;
  const issued = await call("issue", { profile: profile.value, name: name.value, pin: pin.value, sm4: sm4.checked });
  if (issued.problem) return issued.problem;
  kept.set("card", issued.name);
  showResult(form.querySelector("output"), { exit: 0, text: issued.text });
  announce("changed");
});
