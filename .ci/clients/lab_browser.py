"""Plays the lab in Chromium, and checks the page against the ledger and the card files.

usage: lab_browser.py PBOC ADDRESS [FOLDER_FOR_SCREENSHOTS]
"""

import http.client
import json
import os
import subprocess
import sys

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException, TimeoutException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

PBOC, ADDRESS = sys.argv[1:3]
HOSTILE = "<img src=x onload=1>"


def pboc(*words):
    return json.loads(subprocess.run([PBOC, "--json", *words], stdout=subprocess.PIPE).stdout)


def request(method, path, body=None, **headers):
    connection = http.client.HTTPConnection(ADDRESS, timeout=30)
    connection.request(method, path, body and json.dumps(body), {"Content-Type": "application/json", **headers})
    response = connection.getresponse()
    return response.status, response.read()


def find(selector):
    return browser.find_element(By.CSS_SELECTOR, selector)


def text(selector):
    return browser.execute_script("return [...document.querySelectorAll(arguments[0])].map(e => e.textContent).join('|')", selector)


def shows(selector, wanted):
    try:
        WebDriverWait(browser, 30, 0.05, [StaleElementReferenceException]).until(lambda _: wanted in text(selector))
    except TimeoutException:
        raise AssertionError(f"{selector} shows {text(selector)!r}, not {wanted!r}") from None


def submit(form, button="", **fields):
    WebDriverWait(browser, 30, 0.05).until(lambda _: find(form).get_attribute("aria-busy") != "true")
    for name, value in fields.items():
        field = find(f"{form} [name={name}]")
        if field.tag_name == "select":
            Select(field).select_by_value(value)
        else:
            field.clear()
            field.send_keys(value)
    find(f"{form} button[value={button}]" if button else f"{form} button").click()


def agrees(**fen):
    """The page, the ledger and the card files all have these totals."""
    audit = pboc("audit")
    for name, wanted in fen.items():
        shows(f"#{name}", f"{wanted / 100:.2f}")
        assert audit[name] == wanted and audit["balanced"] and audit["open"] == 0, audit
    folder = os.path.join(os.environ["PBOC_HOME"], "cards")
    on_cards = sum(pboc("balance", "--card", os.path.join(folder, name))["balance_fen"] for name in os.listdir(folder))
    assert on_cards == audit["on_cards_fen"], on_cards


def picture(name, width, height):
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", dict(width=width, height=height, deviceScaleFactor=1, mobile=False))
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width, f"{name} scrolls sideways"
    if len(sys.argv) > 3:
        browser.execute_async_script("scrollTo(0, 0); setTimeout(arguments[0], 900)")
        browser.save_screenshot(os.path.join(sys.argv[3], f"{name}.png"))


def purchase():
    submit("#issue", name="张三")
    shows("#card-list", "张三")
    submit("#sale", "load", amount="1.005")
    shows("#sale-amount-problem", "decimal")
    submit("#sale", "load", amount="100", pin="111111")
    shows("#sale-pin-problem", "tries left: 2")
    submit("#sale", "load", pin="123456")
    shows("#card-list", "100.00")
    submit("#sale", "pay", amount="12.50")
    shows("#reader-display", "Balance: 87.50")
    assert find("#green").get_attribute("data-state") == "on"
    shows("#rows", "DEBIT FOR PURCHASE")
    browser.find_elements(By.XPATH, "//*[@role='option'][contains(., 'DEBIT FOR PURCHASE')]")[-1].click()
    shows("#row-detail", "TAC")
    find("#issue-box summary").click()
    for summary in browser.find_elements(By.CSS_SELECTOR, "#card-detail summary"):
        summary.click()
    shows("#card-detail .log", "12.50")
    shows("#card-detail .file", "File 15")


def faults():
    submit("#sale", "pay", amount="7.50", fault="two_cards")
    shows("#sale output", "several cards")
    submit("#sale", "pay", fault="pull_after", exchange="3")
    shows("#sale output", "outcome unknown")
    shows("#reader-display", "Tap again")
    shows("#open", "1")
    browser.refresh()
    shows("#sale output", "outcome unknown")
    shows("#rows", "DEBIT FOR PURCHASE")
    assert find("#sale [name=amount]").get_attribute("value") == "7.50"
    submit("#sale", "recover")
    shows("#sale output", "it took place")
    submit("#sale", "load", fault="lose_answer")
    shows("#sale output", "answer was lost")
    submit("#sale", "recover")
    find("#clear").click()
    shows("#takings", "20.00")
    agrees(loaded_fen=10000, spent_fen=2000, on_cards_fen=8000)


def internet_terminal():
    find("#issue-box summary").click()
    submit("#issue", profile="bank", name=HOSTILE)
    shows("#card-list", HOSTILE)
    shows("#sale [name=app]", "Main account")
    submit("#sale", "load", app="account", amount="300")
    shows("#in_accounts_fen", "300.00")
    find("#iterm-tab").click()
    submit("#errand", "load")
    shows("#iterm-display", "Load at most 1000.00")
    assert len(browser.find_elements(By.CSS_SELECTOR, "#handshake .done")) == 6
    find("#pad").send_keys("7", Keys.BACKSPACE, "50", Keys.ENTER, "123")
    shows("#iterm-display", "Load 50.00Type your PIN***")
    browser.refresh()
    shows("#iterm-display", "***")
    for key in "4", "5", "6", "confirm":
        find(f".key-{key}").click()
    shows("#errand output", "Loaded 50.00")
    agrees(loaded_fen=15000, on_cards_fen=13000, in_accounts_fen=25000)
    find("#pad").send_keys("b")
    shows("#iterm-display", "Electronic cash 50.00")


def decoder():
    submit("#paste", log=f"=> 80 5C 00 02 04\n<= 00 00 04 E2 90 00\n{HOSTILE}")
    shows("#decoded", "12.50")
    shows("#decoded", "Line 3")
    assert len(browser.find_elements(By.TAG_NAME, "img")) == 1


def secrets():
    last = json.loads(request("POST", "/api", dict(action="watch", after=0))[1])["wire"]["last"]
    sent = b"".join(request("POST", "/api", dict(action="row", id=row))[1] for row in range(1, last + 1)).decode()
    with open(os.path.join(os.environ["PBOC_HOME"], "keys.toml")) as file:
        keys = [line.split('"')[1] for line in file if line.count('"') == 2 and len(line.split('"')[1]) == 32]
    assert "VERIFY" in sent and keys and not any(secret in sent for secret in [*keys, "03123456", '"123456"'])
    for foreign in dict(Host="example.com"), dict(Origin="http://example.com"), dict(Origin="null"):
        assert request("POST", "/api", dict(action="clear"), **foreign)[0] == 403


def long_trace():
    sale = dict(action="counter", card="bank-1", command="balance", app="ecash")
    for _ in range(2000):
        request("POST", "/api", sale)
        if json.loads(request("POST", "/api", dict(action="watch", after=10**9))[1])["wire"]["last"] > 11_300:
            break
    browser.refresh()
    shows("#rows", "halt card")
    assert int(text("#wire-count").split()[0]) >= 10_000 and len(browser.find_elements(By.CSS_SELECTOR, ".row")) < 100
    find("#rows").send_keys(Keys.HOME)
    shows("#row-detail", "pboc load 100.00")


def looks():
    assert browser.execute_script("return [...document.querySelectorAll('input, select, textarea')].every(e => e.labels.length)")
    assets = browser.execute_script("return performance.getEntries().filter(e => e.encodedBodySize && !e.name.endsWith('/api'))")
    size = sum(asset["encodedBodySize"] for asset in assets)
    assert len(assets) > 10 and size < 300 * 1024 and all(ADDRESS in asset["name"] for asset in assets)
    print(f"the page and its assets take {size / 1024:.0f} KiB")
    find("#theme").click()
    find("#language").click()
    shows("#books-title", "账目")
    shows("#iterm-display", "电子现金余额 50.00")
    shows("#card-list", "张三")
    picture("dark", 1440, 1120)
    picture("phone", 390, 2600)
    find("#theme").click()
    find("#language").click()


options = webdriver.ChromeOptions()
quiet = "--disable-background-networking --disable-component-update --disable-sync --no-first-run"
for argument in f"--headless --disable-dev-shm-usage --hide-scrollbars --lang=en --window-size=1440,1200 {quiet}".split():
    options.add_argument(argument)
if os.geteuid() == 0:
    options.add_argument("--no-sandbox")
options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
with webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options) as browser:
    browser.get(f"http://{ADDRESS}/")
    shows("#card-list", "Issue a card")
    purchase()
    picture("light", 1440, 1010)
    for step in faults, internet_terminal, decoder, secrets, looks, long_trace:
        step()
    errors = [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
    assert not errors, errors
