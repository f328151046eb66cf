//! What the POS terminal keeps from one command to the next: its settings, its keys and its batch.

use std::path::Path;

use pboc_core::{Amount, hex};
use pboc_crypto::{Cipher, Key};
use pboc_proto::bank::certificates::Authority;
use pboc_proto::bank::pos::{Kind, Number, Ticket, Totals, WorkingKeys};
use pboc_proto::bank::{CardNumber, Objects, Pan, ResponseCode, tags};
use serde::{Deserialize, Serialize};

use crate::commands::operator::save;
use crate::context::tr;
use crate::report::{Failure, Result};

const FORMAT: u32 = 1;
const LONGEST_FILE: usize = 16 << 20;
/// A batch's counts have three digits.
pub(super) const MOST_SLIPS: usize = 999;

/// The file `pos/terminal.json` of a home. A new field needs `#[serde(default)]`.
#[derive(Serialize, Deserialize)]
pub(super) struct Memory {
    format: u32,
    pub(super) setup: Setup,
    /// `None` until a sign-in has succeeded.
    keys: Option<KeptKeys>,
    pub(super) authorities: Vec<Authority>,
    /// The downloaded parameters of each AID.
    pub(super) applications: Vec<Objects>,
    pub(super) batch: Number,
    next_trace: Number,
    pub(super) slips: Vec<Slip>,
    /// Field 48 of the host's answer to the settlement. Nothing more may join the batch then.
    #[serde(default)]
    pub(super) host_totals: Option<String>,
}

/// What the acquirer tells whoever installs a terminal.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Setup {
    /// `HOST:PORT`.
    pub(super) host: String,
    pub(super) terminal: String,
    pub(super) merchant: String,
    #[serde(with = "hex")]
    pub(super) tpdu: [u8; 5],
    #[serde(with = "hex")]
    pub(super) header: [u8; 6],
}

#[derive(Serialize, Deserialize)]
struct KeptKeys {
    #[serde(with = "hex")]
    pin: Vec<u8>,
    #[serde(with = "hex")]
    mac: Vec<u8>,
    #[serde(with = "hex")]
    track: Vec<u8>,
}

/// One transaction of the open batch.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Slip {
    pub(super) kind: Kind,
    pub(super) trace: Number,
    pub(super) standing: Standing,
    pub(super) pan: Pan,
    #[serde(rename = "amount_fen")]
    pub(super) amount: Amount,
    pub(super) entry: Entry,
    pub(super) psn: Option<u8>,
    /// `YYMM`.
    pub(super) expiry: Option<String>,
    /// Field 55, with the card's last cryptogram.
    pub(super) chip: Objects,
    /// Fields 37, 38 and 13 of the answer.
    pub(super) given: Quote,
    /// The same of the sale that it voids or refunds.
    pub(super) original: Quote,
    /// The cashier has not seen it approved, and so may well ask for it again.
    #[serde(default)]
    pub(super) is_unshown: bool,
    /// It has been sent, and the host may have it.
    #[serde(default)]
    pub(super) is_unanswered: bool,
}

/// How the terminal came by the card's number.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Entry {
    Keyed,
    Contact,
    Contactless,
}

/// What names a transaction to the host.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Quote {
    pub(super) ticket: Option<Ticket>,
    pub(super) reference: Option<String>,
    pub(super) authorisation_code: Option<String>,
    /// `MMDD`.
    pub(super) date: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Standing {
    /// The host may have booked it, but it did not take place. The code is the reversal's reason.
    ToReverse(ResponseCode),
    /// It has taken place, and is sent until the host answers.
    ToSend,
    Approved,
    /// The card has paid, but the host refused the sale with this code.
    Rejected(ResponseCode),
    /// The host refused its reversal with this code.
    NotReversed(ResponseCode),
    /// The card left, and may have paid.
    InDoubt,
}

impl Memory {
    pub(super) fn new(setup: Setup) -> Self {
        Self {
            format: FORMAT,
            setup,
            keys: None,
            authorities: Vec::new(),
            applications: Vec::new(),
            batch: Number::FIRST,
            next_trace: Number::FIRST,
            slips: Vec::new(),
            host_totals: None,
        }
    }

    /// `None` if there is no such file.
    pub(super) fn load(path: &Path) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }
        if !path.exists() {
            return Ok(None);
        }
        let text = pboc_io::read_text(path, LONGEST_FILE)?;
        // The parser's own message may quote a key.
        let damaged = |error: serde_json::Error| {
            let line = error.line();
            Failure::input(tr!("line {line} is damaged", "第 {line} 行已损坏")).at(path.display())
        };
        if serde_json::from_str::<Version>(&text).map_err(damaged)?.format > FORMAT {
            let newer = tr!("its format needs a newer pboc", "其格式需要更新版本的 pboc");
            return Err(Failure::input(newer).at(path.display()));
        }
        serde_json::from_str(&text).map(Some).map_err(damaged)
    }

    pub(super) fn save(&self, path: &Path) -> Result<()> {
        let text = zeroize::Zeroizing::new(format!("{:#}\n", serde_json::json!(self)));
        save(path, true, |file| file.write_all(text.as_bytes()))
    }

    pub(super) fn keys(&self) -> Option<WorkingKeys> {
        let KeptKeys { pin, mac, track } = self.keys.as_ref()?;
        let key = |bytes| Key::new(Cipher::TripleDes, bytes).ok();
        Some(WorkingKeys::new(key(pin)?, key(mac)?, key(track)))
    }

    pub(super) fn set_keys(&mut self, keys: &WorkingKeys) {
        let track = keys.track.as_ref().map_or(&[][..], Key::expose).into();
        self.keys =
            Some(KeptKeys { pin: keys.pin.expose().into(), mac: keys.mac.expose().into(), track });
    }

    pub(super) fn next_trace(&self) -> Number {
        self.next_trace
    }

    pub(super) fn take_trace(&mut self) -> Number {
        let next = self.next_trace.next();
        std::mem::replace(&mut self.next_trace, next)
    }

    /// A slip under the next trace number. The caller adds it to the batch.
    pub(super) fn new_slip(&mut self, kind: Kind, pan: Pan, amount: Amount) -> Slip {
        Slip {
            kind,
            trace: self.take_trace(),
            standing: Standing::ToSend,
            pan,
            amount,
            entry: Entry::Keyed,
            psn: None,
            expiry: None,
            chip: Objects::default(),
            given: Quote::default(),
            original: Quote::default(),
            is_unshown: kind != Kind::Void,
            is_unanswered: false,
        }
    }

    pub(super) fn slip(&self, trace: Number) -> Option<&Slip> {
        self.slips.iter().find(|slip| slip.trace == trace)
    }

    /// Adds a slip, or replaces the one with its trace number.
    pub(super) fn put(&mut self, slip: Slip) {
        match self.slips.iter_mut().find(|known| known.trace == slip.trace) {
            Some(known) => *known = slip,
            None => self.slips.push(slip),
        }
    }

    pub(super) fn remove(&mut self, trace: Number) {
        self.slips.retain(|slip| slip.trace != trace);
    }

    /// The slip of one of a card's transactions.
    pub(super) fn slip_of_card(&self, card: CardNumber, chip: &Objects) -> Option<&Slip> {
        let atc = chip.get(tags::ATC)?;
        let is_this =
            |slip: &&Slip| slip.card() == Some(card) && slip.chip.get(tags::ATC) == Some(atc);
        self.slips.iter().find(is_this)
    }

    /// The sales that took place under a command that died before it could say so.
    pub(super) fn unshown_sales(&self) -> Vec<Slip> {
        let is_unshown_sale =
            |slip: &&Slip| slip.kind.is_debit() && slip.took_place() && slip.is_unshown;
        self.slips.iter().filter(is_unshown_sale).cloned().collect()
    }

    pub(super) fn mark_shown(&mut self, is_shown: impl Fn(&Slip) -> bool) {
        for slip in self.slips.iter_mut().filter(|slip| is_shown(slip)) {
            slip.is_unshown = false;
        }
    }

    pub(super) fn totals(&self) -> Totals {
        let mut totals = Totals::default();
        for slip in self.slips.iter().filter(|slip| slip.took_place()) {
            totals.add(slip.kind, slip.amount);
        }
        totals
    }
}

impl Slip {
    /// `None` if the card's number was typed.
    pub(super) fn card(&self) -> Option<CardNumber> {
        Some(CardNumber { pan: self.pan, psn: self.psn? })
    }

    pub(super) fn took_place(&self) -> bool {
        matches!(self.standing, Standing::Approved | Standing::ToSend | Standing::Rejected(_))
    }

    /// Whether someone must take it up with the acquirer, once its batch is closed.
    pub(super) fn needs_a_person(&self) -> bool {
        self.standing != Standing::Approved
    }
}
