//! Reading all that a card shows with no key and no PIN.
//!
//! Only SELECT, READ BINARY, READ RECORD, GET BALANCE, GET DATA and READ SUB-APPLICATION are sent,
//! so no counter moves.

mod bank;
mod purse;
mod text;

use pboc_core::{Amount, CardLink, Command, Date, DateTime, Lang, Total, tlv};
use pboc_proto::base::{self, Instruction, Selection};
use pboc_proto::ecard::{EnterpriseId, SubApplication, Unit};
use pboc_proto::{FileId, TransactionType, fci};
use pboc_terminal::{Channel, Error, Fault, Selected};
use serde::Serialize;

use crate::Scheme;
use crate::exchange::hex;
use crate::scheme::SHENZHEN_AID;

/// Names that cards answer to without listing them: a prefix finds every name that it begins.
const NAMES: &[&[u8]] = &[
    pboc_proto::purse::AID,
    pboc_proto::purse::T_UNION_AID,
    pboc_proto::ecard::AID,
    pboc_proto::bank::AID_PREFIX,
    SHENZHEN_AID,
    b"AP1.WHCTC",
];
/// Where toll cards, Beijing's cards, FMCOS scripts and PSAMs keep their application.
const IDS: &[FileId] = &[FileId([0x10, 0x01]), FileId([0x3F, 0x01]), pboc_proto::psam::APPLICATION];
/// A card that offers more of one name than this is going round in a circle.
const MAX_NAMESAKES: usize = 16;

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
    /// Newest first.
    pub log: Vec<LogEntry>,
    pub trips: Vec<Trip>,
}

/// A wallet of E-Card Pass.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Wallet {
    pub enterprise: EnterpriseId,
    pub sub_application: SubApplication,
    pub unit: Unit,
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
    pub station: String,
    pub terminal: String,
}

/// Resets the card, finds its applications and reads each.
pub fn read_card(card: &mut dyn CardLink, privacy: Privacy, lang: Lang) -> Result<Contents, Fault> {
    let mut channel = Channel::new(card);
    let atr = hex(&channel.reset()?);
    let mut reader = Reader { channel, lang, found: Vec::new() };
    reader.find_all()?;
    let mut applications = reader.found;
    if privacy == Privacy::Masked {
        applications.iter_mut().for_each(Application::mask);
    }
    Ok(Contents { atr, applications })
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
}

struct Reader<'a> {
    channel: Channel<'a>,
    lang: Lang,
    found: Vec<Application>,
}

/// A refusal or a garbled answer means that the card does not show this.
pub(crate) fn offered<T>(result: Result<T, Error>) -> Result<Option<T>, Fault> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(Error::Declined(_) | Error::Fault(Fault::BadAnswer { .. })) => Ok(None),
        Err(Error::Fault(fault)) => Err(fault),
    }
}

impl Reader<'_> {
    fn select(&mut self, command: &Command) -> Result<Option<Selected>, Fault> {
        Ok(offered(self.channel.select(command))?.flatten())
    }

    fn find_all(&mut self) -> Result<(), Fault> {
        let mut names: Vec<_> = self
            .channel
            .directory()?
            .into_iter()
            .map(|listed| (listed.aid, Some(listed.label)))
            .collect();
        if let Some(ppse) = self.select(&base::select_name(pboc_proto::bank::PPSE))? {
            let entries =
                tlv::objects(ppse.find(pboc_proto::bank::tags::DISCRETIONARY).unwrap_or_default());
            let aids =
                entries.flatten().filter_map(|entry| tlv::find(entry.value, fci::AID).ok()?);
            names.extend(aids.map(|aid| (aid.to_vec(), None)));
        }
        let listed = names.len();
        names.extend(NAMES.iter().map(|name| (name.to_vec(), None)));
        for (index, (name, label)) in names.into_iter().enumerate() {
            self.find_named(&name, label.filter(|label| !label.is_empty()), index < listed)?;
        }
        for &id in IDS {
            self.select(&base::select_id(FileId::MF))?;
            let root = self.read_root()?;
            if let Some(selected) = self.select(&base::select_id(id))?.filter(is_shown) {
                self.read(&selected, &id.0, None, root)?;
            }
        }
        Ok(())
    }

    fn find_named(
        &mut self,
        name: &[u8],
        mut label: Option<String>,
        is_listed: bool,
    ) -> Result<(), Fault> {
        let mut how = Selection::FirstNamed;
        for _ in 0..MAX_NAMESAKES {
            let selected = self.select(&Instruction::Select(how).command().with_data(name))?;
            let Some(selected) = selected.filter(|selected| is_listed || is_shown(selected)) else {
                break;
            };
            self.read(&selected, name, label.take(), purse::Root::default())?;
            if selected.find(fci::DF_NAME).is_none_or(|whole| whole == name) {
                break;
            }
            how = Selection::NextNamed;
        }
        Ok(())
    }

    fn read(
        &mut self,
        selected: &Selected,
        asked: &[u8],
        label: Option<String>,
        root: purse::Root,
    ) -> Result<(), Fault> {
        let name = selected.find(fci::DF_NAME).unwrap_or(asked);
        let mut application = Application {
            scheme: Scheme::of_name(name),
            aid: hex(name),
            label: selected.find(fci::LABEL).map(pboc_core::text::from_gbk).or(label),
            blocked: selected.blocked,
            ..Application::default()
        };
        if let Some(known) = self.found.iter_mut().find(|known| known.aid == application.aid) {
            root.apply(known);
            return Ok(());
        }
        match application.scheme {
            Scheme::Bank => self.read_bank(selected, &mut application)?,
            _ => self.read_purse(selected, &mut application)?,
        }
        root.apply(&mut application);
        self.found.push(application);
        Ok(())
    }
}

/// 6A81 with no FCI may be a blocked application, or a card's answer to any SELECT at all.
fn is_shown(selected: &Selected) -> bool {
    !selected.blocked || !selected.fci.is_empty()
}
