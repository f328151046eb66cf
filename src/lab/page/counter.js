// The shop counter and its reader.
import { $, announce, call, make, news, onSubmit, setLight, setLines, showResult, sound, word } from "./common.js";
import { chosen, rest } from "./cards.js";

// A tap takes milliseconds, so each state of the reader is held long enough to be seen.
const HOLD = 350;
const RESULT = 3000;

const APPLICATIONS = { purse: ["purse", "deposit"], t_union: ["purse"], ecard: ["ecard"], bank: ["ecash", "account"] };

const form = $("sale");
const { app, amount, pin, fault, exchange } = form.elements;
const output = form.querySelector("output");
let playing;

function showPanel({ state, green, red, lines }) {
  $("reader-state").textContent = state;
  setLight($("green"), "greenLight", green);
  setLight($("red"), "redLight", red);
  setLines($("reader-display"), lines);
}

function play([panel, next, ...later], soundings) {
  clearTimeout(playing);
  showPanel(panel);
  if (panel.soundings > soundings) sound($("reader-buzzer"), panel.beep);
  const isNew = next && String(next.lines) !== String(panel.lines);
  playing = next
    ? setTimeout(() => play([next, ...later], panel.soundings), isNew ? HOLD : 0)
    : setTimeout(() => showPanel(rest.reader), RESULT);
}

function enableFields() {
  exchange.disabled = !fault.value.startsWith("pull");
  form.querySelector("[value=cancel]").disabled = app.value !== "ecard";
}
form.addEventListener("change", enableFields);

news.addEventListener("card", () => {
  const offered = (chosen()?.applications ?? []).flatMap((application) => APPLICATIONS[application.scheme] ?? []);
  const wanted = app.value || JSON.parse(sessionStorage.getItem("sale.app"));
  app.replaceChildren(...offered.map((value) => make("option", { value, selected: value === wanted }, word(value))));
  enableFields();
  if (playing) return;
  showPanel(rest.reader);
  showResult(output, rest.counter);
});

onSubmit(form, async (command) => {
  const sale = { card: chosen()?.name ?? "", command, app: app.value || null, amount: amount.value, pin: pin.value };
  const answer = await call("counter", { ...sale, fault: fault.value, exchange: Math.trunc(Math.abs(exchange.value)) % 1000 });
  if (answer.problem) return answer.problem;
  fault.value = "none";
  fault.dispatchEvent(new Event("change", { bubbles: true }));
  if (answer.panels.length) play(answer.panels, answer.panels[0].soundings);
  announce("changed");
  if (answer.field) return { field: answer.field, message: answer.result.text };
  showResult(output, answer.result);
});
