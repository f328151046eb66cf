// Puts the page together.
import { $, announce, call, chinese, kept, news, remember, word } from "./common.js";
import "./books.js";
import "./cards.js";
import "./counter.js";
import { restoreLog } from "./decoder.js";
import { showTerminal } from "./iterm.js";
import { addRows, lastRow } from "./wire.js";

document.documentElement.lang = chinese ? "zh-CN" : "en";
document.querySelectorAll("[data-word]").forEach((element) => (element.textContent = word(element.dataset.word)));
document.querySelectorAll(".buzzer").forEach((buzzer) => (buzzer.ariaLabel = word("buzzer")));
document.querySelectorAll("form").forEach(remember);
restoreLog();

$("language").onclick = () => {
  kept.set("language", chinese ? "en" : "zh");
  location.reload();
};

function setTheme(theme) {
  const other = theme === "dark" ? "light" : "dark";
  document.documentElement.dataset.theme = theme;
  $("theme").textContent = word(other);
  $("theme").onclick = () => {
    kept.set("theme", other);
    setTheme(other);
  };
}
setTheme(kept.get("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));

const TABS = ["counter", "iterm"];

function showTab(shown) {
  kept.set("tab", shown);
  for (const name of TABS) {
    $(name).hidden = name !== shown;
    $(`${name}-tab`).ariaSelected = String(name === shown);
  }
}
TABS.forEach((name, index) => {
  $(`${name}-tab`).onclick = () => showTab(name);
  $(`${name}-tab`).onkeydown = ({ key }) => ["ArrowLeft", "ArrowRight"].includes(key) && $(`${TABS[1 - index]}-tab`).focus();
});
showTab(TABS.includes(kept.get("tab")) ? kept.get("tab") : TABS[0]);

// One question is open at a time, and more often while the internet terminal waits for a key.
let watching = Promise.resolve();
let timer;

function watch() {
  watching = watching.then(async () => {
    const { wire, iterm } = await call("watch", { after: lastRow() });
    if (wire) addRows(wire);
    if (iterm) showTerminal(iterm);
    clearTimeout(timer);
    timer = setTimeout(watch, iterm?.busy ? 150 : 2000);
  });
}
news.addEventListener("changed", watch);
news.addEventListener("pressed", watch);
announce("changed");
