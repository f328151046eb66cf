//! The shop counter: one command, with the card in the field of a Q/CUP 019 reader.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use pboc_card::{Card, VirtualCard};
use pboc_core::{Amount, CardLink, Explain, LinkError};
use pboc_crypto::Pin;
use pboc_io::{ImageCard, SystemRandom};
use pboc_proto::chip::Chip;
use pboc_reader::{Baud, Config, Identity, Light, Loopback, Mishap, Panel, Port, Reader, Slot};
use serde::Deserialize;
use serde_json::{Value, json};

use super::bench::{Answer, Bench, Problem, outcome};
use super::cards;
use super::wire::{Route, Wire};
use crate::args::typed;
use crate::commands::run_words;
use crate::context::{lang, tr};

/// The name under which the commands reach the lab's reader.
const PORT: &str = "pboc-lab";
/// Longer than the reader shows a result.
const REST: Duration = Duration::from_secs(5);

#[derive(Deserialize)]
pub(super) struct Sale {
    card: String,
    command: Verb,
    app: Option<Application>,
    #[serde(default)]
    amount: String,
    #[serde(default)]
    pin: String,
    #[serde(default)]
    fault: Fault,
    #[serde(default)]
    exchange: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Verb {
    Pay,
    Load,
    Cancel,
    Balance,
    Recover,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Application {
    Purse,
    Deposit,
    Ecard,
    Ecash,
    Account,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Fault {
    #[default]
    None,
    PullAfter,
    PullBefore,
    TwoCards,
    LoseAnswer,
}

impl Sale {
    /// The command, without its PIN.
    fn words(&self) -> Answer<Vec<String>> {
        let verb = ["pay", "load", "cancel", "balance", "recover"][self.command as usize];
        let mut words = vec![verb.to_owned()];
        if matches!(self.command, Verb::Pay | Verb::Load | Verb::Cancel) {
            words.push(positive(&self.amount)?.to_string());
        }
        if let (Verb::Pay | Verb::Load | Verb::Balance, Some(app)) = (self.command, self.app) {
            words.extend(
                ["--app", ["purse", "deposit", "ecard", "ecash", "account"][app as usize]]
                    .map(String::from),
            );
        }
        Ok(words)
    }
}

pub(super) fn positive(amount: &str) -> Answer<Amount> {
    let more_than_zero = |amount| {
        if amount > Amount::ZERO {
            Ok(amount)
        } else {
            Err(tr!("the amount must be more than 0", "金额必须大于 0"))
        }
    };
    typed(amount).and_then(more_than_zero).map_err(Problem::in_field("amount"))
}

pub(super) fn serve(bench: &Bench, sale: &Sale) -> Answer {
    let (path, mut words) = (cards::path(bench, &sale.card)?, sale.words()?);
    let pin = Some(sale.pin.trim()).filter(|pin| !pin.is_empty());
    pin.map(typed::<Pin>).transpose().map_err(Problem::in_field("pin"))?;
    let mut reader = Reader::new(Config::default());
    let card = bench.wire.watch(ImageCard::open(&path)?, Route::CardOnReader);
    reader.present(Box::new(card) as Box<dyn CardLink>, Identity::type_a([8, 0, 0, 1]));
    let mut line = Loopback::new(reader);
    line.advance(REST);
    arrange(sale, line.reader());

    bench.wire.heading(&format!("pboc {} --card {}", words.join(" "), sale.card));
    words.extend([format!("--card=serial:{PORT}"), format!("--pin={}", pin.unwrap_or_default())]);
    let (context, panels) = (bench.probed(sale.fault == Fault::LoseAnswer), Rc::default());
    context.readers.attach(
        PORT,
        Watched { line, wire: bench.wire.clone(), panels: Rc::clone(&panels), sent: Vec::new() },
    );
    let result = outcome(run_words(&context, words));
    let is_about_pin =
        result["exit"] != 0 && result["text"].as_str().is_some_and(|text| text.contains("PIN"));
    let panels: Vec<_> = panels.take().iter().map(shown).collect();
    Ok(json!({ "result": result, "field": is_about_pin.then_some("pin"), "panels": panels }))
}

fn arrange(sale: &Sale, reader: &mut Reader<Box<dyn CardLink>>) {
    match sale.fault {
        Fault::PullAfter => {
            reader.arrange(Slot::CONTACTLESS, sale.exchange.max(1), Mishap::LeavesAfter)
        }
        Fault::PullBefore => {
            reader.arrange(Slot::CONTACTLESS, sale.exchange.max(1), Mishap::LeavesBefore)
        }
        Fault::TwoCards => {
            reader.present(
                Box::new(VirtualCard::new(Card::blank(Chip::default()), SystemRandom)),
                Identity::type_a([8, 0, 0, 2]),
            );
        }
        Fault::None | Fault::LoseAnswer => {}
    }
}

pub(super) fn at_rest() -> Value {
    let mut line = Loopback::<Box<dyn CardLink>>::new(Reader::new(Config::default()));
    line.advance(REST);
    shown(&line.reader().panel())
}

fn shown(panel: &Panel) -> Value {
    let light = |light| match light {
        Light::Off => "off",
        Light::On => "on",
        Light::Blinking => "blinking",
    };
    json!({
        "state": panel.state.explain(lang()),
        "green": light(panel.green),
        "red": light(panel.red),
        "lines": panel.screen.lines(lang()),
        "soundings": panel.soundings,
        "beep": panel.beep.map(|beep| json!({ "millis": beep.millis, "times": beep.times })),
    })
}

/// The serial line, with its frames and each change of the reader's panel noted.
struct Watched {
    line: Loopback<Box<dyn CardLink>>,
    wire: Wire,
    panels: Rc<RefCell<Vec<Panel>>>,
    sent: Vec<u8>,
}

impl Watched {
    fn note_panel(&mut self) {
        let (panel, mut panels) = (self.line.reader().panel(), self.panels.borrow_mut());
        if panels.last() != Some(&panel) {
            panels.push(panel);
        }
    }
}

impl Port for Watched {
    fn write(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.note_panel();
        self.sent = bytes.into();
        self.line.write(bytes)
    }

    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<usize, LinkError> {
        let count = self.line.read(buffer, timeout)?;
        if count > 0 && !self.sent.is_empty() {
            self.wire.frames(&std::mem::take(&mut self.sent), &buffer[..count]);
        }
        self.note_panel();
        Ok(count)
    }

    fn set_baud(&mut self, baud: Baud) -> Result<(), LinkError> {
        self.line.set_baud(baud)
    }

    fn baud(&self) -> Baud {
        self.line.baud()
    }

    fn now(&self) -> Duration {
        self.line.now()
    }
}
