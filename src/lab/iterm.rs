//! The internet terminal, with the page as its display and keypad, and the home's centre behind it.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pboc_core::{CardLink, LinkError};
use pboc_host::{Centre, Visit};
use pboc_io::{DeviceFile, ImageCard, VirtualDevice};
use pboc_iterm::{Dialect, Hardware, Instruction, Interface, Key, Memory, Order, Panel};
use serde::Deserialize;
use serde_json::{Value, json};

use super::bench::{Answer, Bench, lock, outcome};
use super::wire::{Route, Watched};
use super::{cards, counter};
use crate::commands::{iterm::report, run_words};
use crate::context::lang;
use crate::issuer::open_host;
use crate::report::Failure;

/// Long enough to read the diagram between two keys.
const KEY_TIME: Duration = Duration::from_secs(300);

#[derive(Deserialize)]
pub(super) struct Errand {
    card: String,
    order: OrderName,
    #[serde(default)]
    amount: String,
    #[serde(default)]
    rsa: bool,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum OrderName {
    Load,
    Pay,
    Balance,
}

/// Between the page's requests and the thread of a visit.
#[derive(Default)]
pub(super) struct Shared(Mutex<View>);

#[derive(Default)]
struct View {
    panel: Panel,
    /// Counts the buzzer's soundings.
    soundings: u32,
    /// How many steps of the handshake are done.
    steps: u8,
    /// `Some` during a visit.
    keys: Option<Sender<Key>>,
    last: Option<(Order, Visit)>,
}

impl Shared {
    pub(super) fn is_busy(&self) -> bool {
        lock(&self.0).keys.is_some()
    }

    pub(super) fn press(&self, key: Key) -> bool {
        lock(&self.0).keys.as_ref().is_some_and(|keys| keys.send(key).is_ok())
    }

    pub(super) fn view(&self) -> Value {
        let View { panel, soundings, steps, keys, last } = &*lock(&self.0);
        let result = last.as_ref().map(|(order, visit)| outcome(Ok(report(*order, visit))));
        json!({ "lines": panel.screen.lines(lang()), "led": panel.led, "soundings": soundings, "steps": steps, "busy": keys.is_some(), "result": result })
    }
}

/// The terminal's surroundings.
struct Desk {
    shared: Arc<Shared>,
    file: DeviceFile,
    card: Watched<ImageCard>,
    keys: Receiver<Key>,
}

impl Hardware for Desk {
    fn card(&mut self) -> Option<(&mut dyn CardLink, Interface)> {
        Some((&mut self.card, Interface::Contact))
    }

    fn show(&mut self, panel: &Panel) {
        let mut view = lock(&self.shared.0);
        view.soundings += u32::from(panel.buzzer == pboc_iterm::Signal::Once);
        view.panel = panel.clone();
    }

    fn key(&mut self) -> Option<Key> {
        self.keys.recv_timeout(KEY_TIME).ok()
    }

    fn save(&mut self, memory: &Memory) -> Result<(), LinkError> {
        self.file.save(memory)
    }
}

struct Terminal(VirtualDevice, Desk);

impl Terminal {
    /// The lab's terminal in this suite, which is issued on first need.
    fn open(bench: &Bench, card: &str, is_rsa: bool) -> Answer<(Self, Sender<Key>)> {
        let suite = if is_rsa { "rsa" } else { "sm2" };
        let path = bench.home.join(format!("lab-{suite}.iterm"));
        let card = bench.wire.watch(ImageCard::open(&cards::path(bench, card)?)?, Route::Card);
        if !path.exists() {
            run_words(
                &bench.context(),
                ["iterm", "issue", "--suite", suite, "--out", &path.to_string_lossy()],
            )?;
        }
        let ((device, file), (sender, keys)) = (DeviceFile::open(&path)?, mpsc::channel());
        Ok((Self(device, Desk { shared: Arc::clone(&bench.iterm), file, card, keys }), sender))
    }
}

impl CardLink for Terminal {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.0.reset(&mut self.1);
        Ok(pboc_iterm::ccid::ATR.into())
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        use Instruction as I;
        let answer = self.0.respond(command, &mut self.1);
        let instruction = command.first_chunk().and_then(|&header| I::parse(header).ok());
        let step = match instruction.filter(|_| answer.ends_with(&[0x90, 0x00])) {
            Some(I::ClientHello) => 1,
            Some(I::VerifyServerCertificate { .. }) => 2,
            Some(I::ExportMasterKey) => 3,
            Some(I::ClientSign) => 4,
            Some(I::GetHmac) => 5,
            Some(I::MakeSessionKeys) => 6,
            _ => return Ok(answer),
        };
        lock(&self.1.shared.0).steps = step;
        Ok(answer)
    }
}

pub(super) fn start(bench: &Bench, errand: Errand) -> Answer {
    let (order, words) = match errand.order {
        OrderName::Load => (Order::Load, "load".into()),
        OrderName::Balance => (Order::Balance, "balance".into()),
        OrderName::Pay => counter::positive(&errand.amount)
            .map(|amount| (Order::Pay { amount }, format!("pay {amount}")))?,
    };
    let (terminal, keys) = Terminal::open(bench, &errand.card, errand.rsa)?;
    let centre =
        Centre::new(open_host(&bench.context())?, Centre::DEFAULT_NAME, Dialect::default())
            .map_err(Failure::from)?;
    bench.wire.heading(&format!("pboc iterm relay {words}"));
    let (shared, mut terminal) =
        (Arc::clone(&bench.iterm), bench.wire.watch(terminal, Route::Iterm));
    let mut view = lock(&bench.iterm.0);
    std::thread::Builder::new().spawn(move || {
        drop(lock(&shared.0));
        let visit = centre.serve(order, &mut terminal);
        // The card's file is free before the page hears of the end.
        drop(terminal);
        let mut view = lock(&shared.0);
        (view.keys, view.last) = (None, Some((order, visit)));
    })?;
    *view = View { keys: Some(keys), soundings: view.soundings, ..View::default() };
    Ok(json!(true))
}

/// A key with no transaction under way, such as the balance key.
pub(super) fn press_at_rest(bench: &Bench, key: Key, card: &str) -> Answer {
    let (Terminal(mut device, mut desk), _) = Terminal::open(bench, card, false)?;
    device.press(key, &mut desk);
    Ok(json!(true))
}
