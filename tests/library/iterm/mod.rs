//! The internet terminal, its centre and its CA, in memory.

mod certificates;
mod commands;
mod faults;
mod habits;
mod notices;
mod outside;
mod relay;

use std::collections::VecDeque;

use pboc_core::{CardLink, Command, Date, Hex, Lang, LinkError, Response, SeededRandom, hex};
use pboc_crypto::{Cipher, PrivateKey};
use pboc_host::{CaLevel, Centre, Ending, Host, NewIterm, Visit};
use pboc_iterm::pki::{Request, Role};
use pboc_iterm::{
    Credential, Device, Dialect, Habit, Hardware, Identity, Interface, Key, Memory, Order, Panel,
    Screen, Session, SoftModule, Suite,
};
use pboc_proto::TerminalId;
use pboc_proto::bank::Transaction;

use crate::bank::{PAN, cardholder, cash};
use crate::scheme::{Chip, NOW, edited, fen, host, issue};

const FUNDS: i64 = 1_000_000;
const LOAD: (Order, &str) = (Order::Load, "1.00,123456");
const PAY: (Order, &str) = (Order::Pay { amount: pboc_core::Amount::from_fen(250) }, "123456");
const BALANCE: (Order, &str) = (Order::Balance, "123456");

/// A card that leaves, after acting, when its count of exchanges runs out.
struct Held {
    chip: Chip,
    exchanges_left: Option<u32>,
}

impl CardLink for Held {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        if self.exchanges_left == Some(0) { Err(LinkError::NoCard) } else { self.chip.reset() }
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let left = self
            .exchanges_left
            .map(|left| left.checked_sub(1).ok_or(LinkError::NoCard))
            .transpose()?;
        let answer = self.chip.transmit(command);
        self.exchanges_left = left;
        if left == Some(0) { Err(LinkError::NoAnswer) } else { answer }
    }
}

struct Desk {
    card: Held,
    interface: Option<Interface>,
    leaves_at_a_key: bool,
    keys: VecDeque<Key>,
    shown: Vec<Panel>,
    saved: Memory,
    saves_left: Option<u32>,
}

impl Hardware for Desk {
    fn card(&mut self) -> Option<(&mut dyn CardLink, Interface)> {
        Some((&mut self.card, self.interface?))
    }

    fn show(&mut self, panel: &Panel) {
        self.shown.push(panel.clone());
    }

    fn key(&mut self) -> Option<Key> {
        self.interface.take_if(|_| self.leaves_at_a_key);
        self.keys.pop_front()
    }

    fn save(&mut self, memory: &Memory) -> Result<(), LinkError> {
        self.saves_left = self
            .saves_left
            .map(|left| left.checked_sub(1).ok_or(LinkError::NoAnswer))
            .transpose()?;
        self.saved = memory.clone();
        Ok(())
    }
}

/// A terminal on its desk, as the PC sees it.
struct Terminal {
    device: Device<SoftModule<SeededRandom>>,
    desk: Desk,
}

impl CardLink for Terminal {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.device.reset(&mut self.desk);
        Ok(Vec::new())
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        Ok(self.device.respond(command, &mut self.desk))
    }
}

impl Terminal {
    /// `x` is the cancel key, `<` the clear key, and a comma or the end is the confirm key.
    fn will_type(&mut self, typed: &str) {
        let key = |character| match character {
            ',' => Key::Confirm,
            'x' => Key::Cancel,
            '<' => Key::Clear,
            other => Key::typed(other).unwrap(),
        };
        self.desk.keys = typed.chars().chain([',']).map(key).collect();
    }

    /// In place of the device that it had.
    fn replace(&mut self, device: Device<SoftModule<SeededRandom>>) {
        self.desk.saved = device.memory().clone();
        self.device = device;
    }

    /// Only what was saved comes back.
    fn lose_power(&mut self) {
        let seed = self.desk.shown.len() as u64;
        let module =
            SoftModule::new(self.device.module().stored_key().cloned(), SeededRandom::new(seed));
        self.device = Device::new(module, self.desk.saved.clone());
    }

    /// It starts afresh, with these habits and no others.
    fn take_up(&mut self, habits: &[Habit]) {
        self.desk.saved = self.desk.saved.clone().with_habits(habits);
        self.lose_power();
    }

    fn ask(&mut self, apdu: &str) -> String {
        Hex(&self.transmit(&hex::decode(apdu).unwrap()).unwrap()).to_string()
    }

    fn display(&self) -> String {
        self.desk.shown.last().unwrap().screen.lines(Lang::En).join("|")
    }
}

fn ask(session: &mut Session<'_>, apdu: &str) -> String {
    let command = Command::parse(&hex::decode(apdu).unwrap()).unwrap();
    Hex(&Response::into_bytes(session.send(&command).unwrap())).to_string()
}

struct Scene {
    host: Host,
    centre: Centre,
    id: TerminalId,
    terminal: Terminal,
}

impl Scene {
    fn new(suite: Suite) -> Self {
        Self::with(host(), &NewIterm::new(suite), Dialect::default(), Cipher::TripleDes)
    }

    fn with(host: Host, new: &NewIterm, dialect: Dialect, cipher: Cipher) -> Self {
        let mut particulars = cardholder();
        particulars.cipher = cipher;
        let chip = issue(&host, &edited("bank", &[]), &particulars);
        host.fund_account(PAN, fen(FUNDS as u32), None).unwrap();
        let mut device =
            Device::new(SoftModule::new(None, SeededRandom::new(3)), Memory::blank(dialect));
        let id = host.issue_iterm(&mut device.on_bench(), new).unwrap();
        let (card, saved) = (Held { chip, exchanges_left: None }, device.memory().clone());
        let desk = Desk {
            card,
            interface: Some(Interface::Contact),
            leaves_at_a_key: false,
            keys: VecDeque::new(),
            shown: Vec::new(),
            saved,
            saves_left: None,
        };
        let centre = Centre::new(host.clone(), Centre::DEFAULT_NAME, dialect).unwrap();
        Self { host, centre, id, terminal: Terminal { device, desk } }
    }

    fn visit(&mut self, (order, typed): (Order, &str)) -> Visit {
        self.terminal.will_type(typed);
        self.centre.serve(order, &mut self.terminal)
    }

    #[track_caller]
    fn approves(&mut self, order: (Order, &str)) -> Visit {
        let visit = self.visit(order);
        assert_eq!(visit.outcome, Ending::Approved, "{visit:?}");
        visit
    }

    /// After an honest visit the books must equal the card, and what the display has said was paid.
    /// Gives the card's cash and the sales.
    #[track_caller]
    fn settled(&mut self, case: &str) -> [i64; 2] {
        (self.terminal.desk.card.exchanges_left, self.terminal.desk.saves_left) = (None, None);
        let account = self.visit(BALANCE).receipt.account.map(|total| total.fen());
        let cash = i64::from(cash(&mut self.terminal.desk.card.chip).fen());
        let paid = self.terminal.desk.shown.iter().filter_map(|panel| match panel.screen {
            Screen::Approved(Transaction::Purchase, amount) => Some(i64::from(amount.fen())),
            _ => None,
        });
        let (paid, audit) = (paid.sum(), self.host.audit().unwrap());
        let books = (
            audit.balanced,
            audit.on_cards.fen(),
            audit.spent.fen(),
            audit.open,
            audit.suspense.fen(),
        );
        assert_eq!(
            (books, account),
            ((true, cash, paid, 0, 0), Some(FUNDS - cash - paid)),
            "{case}"
        );
        assert_eq!(self.terminal.device.memory().waiting(), 0, "{case}");
        [cash, paid]
    }
}

/// An SM2 key of a centre outside the scheme, which the scheme's CA certifies.
fn outsider(host: &Host, name: &str, role: Role, level: CaLevel, seed: u64) -> Credential {
    let key = PrivateKey::generate(Cipher::Sm4, 0, &mut SeededRandom::new(seed)).unwrap();
    Credential {
        certificate: host
            .issue_certificate(&Request::new(name, key.public()), role, level, 1)
            .unwrap(),
        key,
    }
}

fn outside_centre(host: &Host, name: &str, seed: u64) -> [Identity; 1] {
    let own = |role, seed| outsider(host, name, role, CaLevel::First, seed);
    [Identity::new(
        host.root_certificate(Cipher::Sm4, CaLevel::First).unwrap(),
        own(Role::Channel, seed),
        own(Role::Pin, seed + 1),
    )]
}

fn today() -> Date {
    NOW.date()
}

fn open<'a>(terminal: &'a mut Terminal, centre: &'a [Identity]) -> Session<'a> {
    Session::open(terminal, centre, today(), &mut SeededRandom::new(9)).unwrap()
}

#[test]
fn every_transaction_runs_in_every_suite_on_both_interfaces() {
    let mut other = Dialect::default();
    (other.ecb, other.rfc_hmac, other.algorithm_first) = (true, true, true);
    for (suite, level, dialect, cipher) in [
        (Suite::Rsa, CaLevel::First, Dialect::default(), Cipher::TripleDes),
        (Suite::Rsa1024, CaLevel::Second, other, Cipher::Sm4),
        (Suite::Sm2, CaLevel::Second, other, Cipher::Sm4),
    ] {
        let mut new = NewIterm::new(suite);
        new.level = level;
        let mut scene = Scene::with(host(), &new, dialect, cipher);
        for interface in [Interface::Contact, Interface::Contactless] {
            scene.terminal.desk.interface = Some(interface);
            assert_eq!(scene.approves((Order::Load, "50,123456")).receipt.amount, fen(5000));
            scene.approves(PAY);
        }
        assert_eq!(scene.approves((Order::Ecash, "")).receipt.ecash, Some(fen(10_000)));
        assert_eq!(scene.settled("whole"), [10_000, 500]);
        assert_eq!(scene.terminal.display(), "Main account 9895.00");
    }
}

#[test]
fn the_display_shows_the_largest_load_the_amount_and_only_asterisks() {
    let mut scene = Scene::new(Suite::Sm2);
    scene.approves((Order::Load, "900,123456"));
    scene.terminal.desk.shown.clear();
    scene.approves((Order::Load, "100.01,0,7<12.5,99<123,123456"));
    let screens = |lang| -> Vec<_> {
        scene.terminal.desk.shown.iter().map(|panel| panel.screen.lines(lang).join("|")).collect()
    };
    let english = screens(Lang::En);
    for expected in [
        "Load at most 100.00|Type the amount|",
        "Load at most 100.00|Type 0.01 to 100.00|12.5",
        "Load 12.50|Type your PIN|******",
        "Load 12.50|Approved",
    ] {
        assert!(english.iter().any(|screen| screen == expected), "{expected} in {english:?}");
    }
    assert!(english.iter().all(|screen| !screen.contains("123")));
    assert!(screens(Lang::Zh).iter().any(|screen| screen == "圈存 12.50|请输入密码|***"));
    assert_eq!(scene.terminal.desk.shown.last().unwrap().buzzer, pboc_iterm::Signal::Once);

    let Terminal { device, desk } = &mut scene.terminal;
    device.press(Key::Balance, desk);
    assert_eq!(scene.terminal.display(), "Electronic cash 912.50");
}

#[test]
fn a_refusal_moves_no_money_and_names_its_cause() {
    let mut scene = Scene::new(Suite::Sm2);
    for (order, cause, display) in [
        ((Order::Load, "5,999999"), "PIN", "Not done"),
        ((Order::Load, "5,12x"), "cancel key", "Cancelled"),
        ((Order::Load, ""), "cancel key", "Cancelled"),
        ((Order::Pay { amount: fen(FUNDS as u32 + 1) }, "123456"), "too little", "Not done"),
    ] {
        let visit = scene.visit(order);
        let said = pboc_core::Explain::explain(&visit, Lang::En);
        assert!(visit.outcome == Ending::Declined && said.contains(cause), "{visit:?}");
        assert!(scene.terminal.display().starts_with(display), "{}", scene.terminal.display());
    }
    scene.terminal.desk.interface = None;
    assert_eq!(
        (scene.visit(PAY).outcome, scene.terminal.display()),
        (Ending::Declined, "Insert or present a card".into())
    );
    scene.terminal.desk.interface = Some(Interface::Contact);
    assert_eq!(scene.settled("refusals"), [0, 0]);
}
