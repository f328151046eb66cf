// What every part of the page uses. Text goes in as text nodes, and never as markup.
import { WORDS } from "./words.js";

export const $ = (id) => document.getElementById(id);

export const kept = {
  get: (name) => localStorage.getItem(`pboc.${name}`),
  set: (name, value) => localStorage.setItem(`pboc.${name}`, value),
};

export const chinese = (kept.get("language") ?? navigator.language).startsWith("zh");
export const word = (name) => WORDS[name][Number(chinese)];
export const yuan = (fen) => (fen / 100).toFixed(2);

/** The parts of the page tell each other of "card" (another is chosen) and "changed" (money may have moved). */
export const news = new EventTarget();
export const announce = (name) => news.dispatchEvent(new Event(name));

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child != null && child !== false));
  return element;
}

/** Gives the server's answer, or `{ problem }`. */
export async function call(action, fields = {}) {
  try {
    const body = JSON.stringify({ action, chinese, ...fields });
    const response = await fetch("api", { method: "POST", headers: { "Content-Type": "application/json" }, body });
    $("offline").hidden = true;
    return response.ok ? ((await response.json()) ?? {}) : { problem: { message: await response.text() } };
  } catch {
    $("offline").hidden = false;
    return { problem: { message: word("offline") } };
  }
}

/** Shows a command's output in the colour of its exit status. */
export function showResult(output, result) {
  output.textContent = result?.text ?? "";
  output.dataset.exit = result?.exit ?? "";
}

/** Explains a problem beside the field in which it was typed. */
export function showProblem(form, { field, message }) {
  const input = form.elements[field];
  if (!input) return showResult(form.querySelector("output"), { exit: 2, text: message });
  const note = make("span", { className: "problem", id: `${form.id}-${field}-problem`, role: "alert" }, message);
  input.after(note);
  input.setAttribute("aria-invalid", "true");
  input.setAttribute("aria-describedby", note.id);
  input.focus();
}

/** Runs `work` for one submission at a time, so that a double click does not pay twice. */
export function onSubmit(form, work) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    form.querySelectorAll(".problem").forEach((note) => note.remove());
    form.querySelectorAll("[aria-invalid]").forEach((input) => input.removeAttribute("aria-invalid"));
    showResult(form.querySelector("output"), null);
    form.ariaBusy = "true";
    const problem = await work(event.submitter?.value);
    if (problem) showProblem(form, problem);
    form.ariaBusy = "false";
  });
  form.addEventListener("click", (event) => {
    if (event.detail > 1 && event.target.type === "submit") event.preventDefault();
  });
}

/** Keeps what is typed, PINs apart, over a reload. */
export function remember(form) {
  for (const input of form.querySelectorAll("[name]:not(.secret)")) {
    const [key, property] = [`${form.id}.${input.name}`, input.type === "checkbox" ? "checked" : "value"];
    input[property] = JSON.parse(sessionStorage.getItem(key)) ?? input[property];
    input.oninput = input.onchange = () => sessionStorage.setItem(key, JSON.stringify(input[property]));
  }
}

export function setLight(led, name, state) {
  led.dataset.state = state;
  led.ariaLabel = `${word(name)}: ${word(state)}`;
}

export function setLines(display, lines) {
  if (display.textContent !== lines.join("")) display.replaceChildren(...lines.map((line) => make("div", {}, line)));
}

let audio;

export function sound(buzzer, { millis, times }) {
  buzzer.animate([{ opacity: 1, transform: "scale(1.5)" }, {}], { duration: Math.max(millis, 250), iterations: times });
  if (!navigator.userActivation?.hasBeenActive) return;
  audio ??= new AudioContext();
  for (let count = 0; count < times; count++) {
    const [tone, start] = [new OscillatorNode(audio, { frequency: 2400 }), audio.currentTime + (count * millis) / 500];
    tone.connect(new GainNode(audio, { gain: 0.03 })).connect(audio.destination);
    tone.start(start);
    tone.stop(start + millis / 1000);
  }
}

function fieldRows(fields, depth = 0) {
  return fields.flatMap((field) => {
    const name = make("th", { scope: "row" }, field.name);
    name.style.paddingLeft = `${depth}em`;
    const cell = make("td", {}, field.value && make("b", {}, field.value), make("code", {}, field.raw));
    return [make("tr", {}, name, cell), ...fieldRows(field.fields ?? [], depth + 1)];
  });
}

/** One decoded exchange: each half in hex, and then its fields. */
export function exchangeView(exchange) {
  const half = (name, hex, inResponse, note) => {
    const fields = exchange.fields.filter((field) => field.in_response === inResponse);
    if (!hex && !fields.length && !note) return [];
    const cell = make("td", {}, note && make("b", {}, note), make("code", {}, hex ?? ""));
    return [make("tr", { className: "half" }, make("th", { scope: "row" }, word(name)), cell), ...fieldRows(fields)];
  };
  const rows = [...half("command", exchange.command, false), ...half("response", exchange.response, true, exchange.status)];
  return make("table", { className: "fields" }, ...rows);
}
