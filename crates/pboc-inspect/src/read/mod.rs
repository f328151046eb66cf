//! Reading all that a card shows with no key and no PIN.
//!
//! Only SELECT, READ BINARY, READ RECORD, GET BALANCE, GET DATA and READ SUB-APPLICATION are sent.
//! An E-Card Pass that lacks the last gets the start of a purchase of nothing. No counter moves.

mod bank;
mod dump;
mod files;
mod find;
mod identity;
mod look_alike;
mod purse;
mod template;
mod text;

pub(crate) use find::Found;
pub use look_alike::LookAlike;
use pboc_core::{Amount, CardLink, Date, DateTime, Lang, Total};
use pboc_proto::card_type::CardTypes;
use pboc_proto::ecard::{EnterpriseId, SubApplication, Unit};
use pboc_proto::{Sfi, TransactionType};
use pboc_terminal::Fault;
use pboc_terminal::purse::Currency;
use serde::Serialize;

use self::files::offered;
use crate::exchange::hex;
use crate::{Field, Scheme};

/// Whether card numbers, names and number plates are shown whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Privacy {
    #[default]
    Masked,
    Revealed,
}

/// What a card shows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Contents {
    pub atr: String,
    pub applications: Vec<Application>,
}

/// One application. What it does not have, or shows only after a PIN, is `None` or empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Application {
    pub scheme: Scheme,
    pub aid: String,
    pub label: Option<String>,
    pub blocked: bool,
    /// The name of its card type, if that is an added one.
    #[serde(rename = "type")]
    pub card_type: Option<String>,
    /// As the card has it printed.
    pub number: Option<String>,
    pub holder: Option<String>,
    pub holder_type: Option<&'static str>,
    pub plate: Option<String>,
    pub city: Option<String>,
    /// A PSAM's terminal number.
    pub terminal: Option<String>,
    pub start: Option<Date>,
    pub expiry: Option<Date>,
    /// What its amounts are hundredths of.
    pub currency: Currency,
    /// The holder's own money, in the purse or in electronic cash. Below zero when overdrawn.
    #[serde(rename = "balance_fen")]
    pub balance: Option<Total>,
    #[serde(rename = "deposit_fen")]
    pub deposit: Option<Amount>,
    #[serde(rename = "limit_fen")]
    pub overdraw_limit: Option<Amount>,
    #[serde(rename = "overdrawn_fen")]
    pub overdrawn: Option<Amount>,
    #[serde(rename = "ceiling_fen")]
    pub ceiling: Option<Amount>,
    pub atc: Option<u16>,
    pub pin_tries: Option<u8>,
    pub wallets: Vec<Wallet>,
    /// The wallets that are locked, and do not show their balance.
    pub locked_wallets: Vec<SubApplication>,
    /// Newest first.
    pub log: Vec<LogEntry>,
    pub trips: Vec<Trip>,
    /// The composite records that a gate or a lane has written.
    pub records: Vec<Record>,
}

/// A wallet of E-Card Pass.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Wallet {
    pub enterprise: EnterpriseId,
    pub sub_application: SubApplication,
    pub unit: Unit,
    /// Whether the card says what the wallet counts. If not, `unit` is taken to be money.
    pub unit_known: bool,
    /// In the wallet's unit.
    #[serde(rename = "balance_fen")]
    pub balance: Amount,
    pub expiry: Date,
    pub locked: bool,
}

/// A transaction in the card's own log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LogEntry {
    pub counter: Option<u16>,
    #[serde(rename = "type")]
    pub kind: TransactionType,
    pub name: &'static str,
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    /// What `amount` counts.
    pub unit: Unit,
    pub at: Option<DateTime>,
    /// The terminal's number, or a bank card's merchant.
    pub terminal: String,
    pub sub_application: Option<SubApplication>,
}

/// A T-Union card's record of a gate or a bus.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Trip {
    pub at: DateTime,
    pub name: &'static str,
    pub mode: &'static str,
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    #[serde(rename = "balance_fen")]
    pub balance: Amount,
    pub city: String,
    /// The next three, and a reserved byte.
    pub station: String,
    /// The line's code.
    pub line: String,
    /// The station's or the stop's code.
    pub stop: String,
    /// The operator's code.
    pub operator: String,
    /// The acquirer's code.
    pub acquirer: String,
    pub terminal: String,
}

/// A composite record, by field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Record {
    /// The file that holds it.
    pub file: Sfi,
    /// Counted from 1.
    pub number: u8,
    /// What it is for, such as the metro.
    pub name: &'static str,
    /// Named as the decoder names them.
    pub fields: Vec<Field>,
}

/// How a card is read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Inspector {
    /// For the contents and for the look-alike.
    pub privacy: Privacy,
    /// A scheme's added types, whose purses are looked for too.
    pub types: CardTypes,
    /// Whether to read every file, and make a [`LookAlike`].
    pub wants_look_alike: bool,
    lang: Lang,
}

/// What was read of a card.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reading {
    /// Only a part of them, if there is a `fault`.
    pub contents: Contents,
    /// What cut the reading short.
    pub fault: Option<Fault>,
    /// If it was wanted, and there is no `fault`.
    pub look_alike: Option<LookAlike>,
}

struct Reader<'a> {
    card: &'a mut dyn CardLink,
    inspector: &'a Inspector,
    found: Vec<Found>,
}

/// Resets the card, finds its applications and reads each. [`Inspector`] does more.
pub fn read_card(card: &mut dyn CardLink, privacy: Privacy, lang: Lang) -> Result<Contents, Fault> {
    let reading = Inspector { privacy, ..Inspector::new(lang) }.read(card)?;
    reading.fault.map_or(Ok(reading.contents), Err)
}

impl Inspector {
    /// One that masks, and knows no added type.
    pub fn new(lang: Lang) -> Self {
        let (privacy, types) = Default::default();
        Self { privacy, types, wants_look_alike: false, lang }
    }

    /// Resets the card, finds its applications and reads each. It fails only if the link does so
    /// before the first application is found.
    pub fn read(&self, card: &mut dyn CardLink) -> Result<Reading, Fault> {
        let mut reader = Reader { card, inspector: self, found: Vec::new() };
        let atr = hex(&reader.channel().reset()?);
        let (look_alike, fault) = match reader.read_all() {
            Ok(look_alike) => (look_alike, None),
            Err(fault) if reader.found.is_empty() => return Err(fault),
            Err(fault) => (None, Some(fault)),
        };
        let mut applications = Vec::new();
        for Found { mut application, personal, .. } in reader.found {
            if self.privacy == Privacy::Masked {
                application.mask();
                application.mask_records(&personal, self.lang);
            }
            applications.push(application);
        }
        Ok(Reading { contents: Contents { atr, applications }, fault, look_alike })
    }

    /// The applications, unmasked, with their types.
    pub(crate) fn find(&self, card: &mut dyn CardLink) -> Result<Vec<Found>, Fault> {
        let mut reader = Reader { card, inspector: self, found: Vec::new() };
        reader.channel().reset()?;
        reader.find_all()?;
        Ok(reader.found)
    }
}

impl Reader<'_> {
    fn read_all(&mut self) -> Result<Option<LookAlike>, Fault> {
        self.find_all()?;
        let &Inspector { privacy, wants_look_alike, lang, .. } = self.inspector;
        if !wants_look_alike {
            return Ok(None);
        }
        Ok(Some(LookAlike::of(&self.dump()?, privacy, lang)))
    }
}

impl Application {
    fn mask(&mut self) {
        let mask = |text: &mut Option<String>, first: usize, last: usize| {
            let Some(text) = text else { return };
            let count = text.chars().count();
            let is_shown = |at: usize| (at < first || at + last >= count) && count > first + last;
            *text = text
                .chars()
                .enumerate()
                .map(|(at, c)| if is_shown(at) { c } else { '*' })
                .collect();
        };
        mask(&mut self.number, 0, 4);
        mask(&mut self.holder, 1, 0);
        mask(&mut self.plate, 2, 0);
    }

    /// Masks a record's plate, and its copies of the card's number, name and plate.
    fn mask_records(&mut self, personal: &[Vec<u8>], lang: Lang) {
        let name_of = |id| crate::decode::layouts::name(id, lang);
        let may_hold_copies = [name_of("record_serial"), name_of("rest")];
        for field in self.records.iter_mut().flat_map(|record| &mut record.fields) {
            if field.name == name_of("plate") {
                field.raw = "*".repeat(field.raw.len());
                field.value.clear();
            } else if may_hold_copies.contains(&&*field.name) {
                for secret in personal.iter().filter(|secret| template::is_telling(secret)) {
                    field.raw = field.raw.replace(&hex(secret), &"**".repeat(secret.len()));
                }
            }
        }
    }

    fn has_account(&self) -> bool {
        self.balance.is_some() || self.deposit.is_some()
    }
}
