// The internet terminal's display and keypad.
import { $, announce, call, make, onSubmit, setLight, setLines, showProblem, showResult, sound, word } from "./common.js";
import { chosen } from "./cards.js";

const LAYOUT = [1, 2, 3, "cancel", 4, 5, 6, "clear", 7, 8, 9, "confirm", "balance", 0, "point"];
const LABELS = { cancel: "keyCancel", clear: "keyClear", confirm: "keyConfirm", balance: "keyBalance" };
const TYPED = { ".": "point", Enter: "confirm", Backspace: "clear", Escape: "cancel", b: "balance", B: "balance" };

const form = $("errand");
let shown;
let pressing = Promise.resolve();

/** Keys go out one at a time, so that they arrive in order. */
function press(name) {
  const key = typeof name === "number" ? { digit: name } : name;
  pressing = pressing.then(async () => {
    const { problem } = await call("press", { key, card: chosen()?.name });
    if (problem) showProblem(form, problem);
    announce("pressed");
  });
}

for (const name of LAYOUT) {
  const label = name in LABELS ? word(LABELS[name]) : name === "point" ? "." : String(name);
  $("keys").append(make("button", { type: "button", className: `key-${name}`, onclick: () => press(name) }, label));
}

$("pad").onkeydown = (event) => {
  const name = /^\d$/.test(event.key) ? Number(event.key) : TYPED[event.key];
  if (name === undefined || event.ctrlKey || event.metaKey || (name === "confirm" && event.target !== $("pad"))) return;
  event.preventDefault();
  press(name);
};
// After a click, Enter still confirms.
$("keys").onclick = (event) => event.detail && $("pad").focus();

$("handshake").append(...[1, 2, 3, 4, 5, 6].map((step) => make("li", {}, word(`step${step}`))));

export function showTerminal(view) {
  setLines($("iterm-display"), view.lines);
  setLight($("iterm-led"), "greenLight", { on: "on", pulsing: "blinking" }[view.led] ?? "off");
  [...$("handshake").children].forEach((item, index) => item.classList.toggle("done", index < view.steps));
  form.querySelectorAll(".actions button").forEach((button) => (button.disabled = view.busy));
  if (view.soundings > shown?.soundings) sound($("iterm-buzzer"), { millis: 150, times: 1 });
  const hasEnded = shown?.busy && !view.busy;
  if (hasEnded || !shown) showResult(form.querySelector("output"), view.result);
  shown = view;
  if (hasEnded) announce("changed");
}

onSubmit(form, async (order) => {
  const { amount, suite } = form.elements;
  const { problem } = await call("errand", { card: chosen()?.name ?? "", order, amount: amount.value, rsa: suite.value === "rsa" });
  if (problem) return problem;
  shown = { ...shown, busy: true };
  $("pad").focus();
  announce("pressed");
});
