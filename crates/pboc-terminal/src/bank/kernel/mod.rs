//! The kernel: the steps of EMV Book 3, chapter 10, as a value that can stop between them.

mod authenticate;
mod challenge;
mod complete;
mod decide;
mod generate;
mod quick;
mod read;
mod select;
mod unchecked;
mod verify;

use alloc::vec::Vec;

pub(super) use challenge::{Challenge, Verdict};
use pboc_core::dol::Dol;
use pboc_core::tlv::Tag;
use pboc_core::{Amount, CardLink, DateTime, Random};
use pboc_crypto::Pin;
use pboc_proto::bank::certificates::{CardKey, Invalid};
use pboc_proto::bank::{
    Aip, Answer, CardNumber, CryptogramType, Missing, Objects, Path, Transaction, Tsi, Tvr,
    amount_digits, tags,
};
pub use select::Candidate;
pub(super) use select::candidates;
pub(super) use unchecked::Unchecked;

use super::{Cash, Settings};
use crate::{Channel, Error, Fault};

/// What the issuer and clearing are sent.
const FIELD_55: &[Tag] = &[
    tags::CRYPTOGRAM,
    tags::CID,
    tags::IAD,
    tags::UNPREDICTABLE,
    tags::ATC,
    tags::TVR,
    tags::DATE,
    tags::TYPE,
    tags::AMOUNT,
    tags::CURRENCY,
    tags::AIP,
    tags::TERMINAL_COUNTRY,
    tags::OTHER_AMOUNT,
    tags::CAPABILITIES,
    tags::CVM_RESULTS,
    tags::TERMINAL_TYPE,
    tags::DEVICE_SERIAL,
    tags::DF_NAME,
    tags::TERMINAL_VERSION,
    tags::SEQUENCE,
    tags::PRODUCT,
    tags::CASH_CODE,
    tags::SCRIPT_RESULTS,
];

/// One transaction with one card. It holds the card's link only during a call.
///
/// Call [`Kernel::advance`], see to the [`Pause`] that it gives, and call it again.
///
/// ```no_run
/// # use pboc_core::{Amount, CardLink, DateTime, Random};
/// # use pboc_proto::bank::{Answer, Objects, Transaction};
/// # use pboc_terminal::bank::{Kernel, Pause, PinEntry, Settings};
/// # fn ask_issuer(_: Objects) -> Option<Answer> { None }
/// # fn run(card: &mut dyn CardLink, now: DateTime, random: &mut dyn Random)
/// # -> Result<(), pboc_terminal::Error> {
/// let mut kernel = Kernel::new(Settings::always_online(), Transaction::Load, now, random);
/// let conclusion = loop {
///     match kernel.advance(card)? {
///         Pause::Choice => kernel.choose(0),
///         Pause::Amount => kernel.set_amount(Amount::from_fen(5000)),
///         Pause::OnlinePin => kernel.give_pin(PinEntry::Online),
///         Pause::Issuer => kernel.give_answer(ask_issuer(kernel.field55())),
///         Pause::Finished(conclusion) => break conclusion,
///         _ => {}
///     }
/// };
/// # conclusion.result
/// # }
/// ```
#[derive(Clone)]
pub struct Kernel {
    settings: Settings,
    kind: Transaction,
    now: DateTime,
    /// From 1 to 99, for random selection.
    draw: u8,
    stage: Stage,
    candidates: Vec<Candidate>,
    /// The terminal's objects, which no card can replace.
    own: Objects,
    fci: Objects,
    card: Objects,
    path: Path,
    /// The signed records. `None` if one of them was not a template.
    static_data: Option<Vec<u8>>,
    /// `None` unless offline data authentication was tried.
    authenticity: Option<Result<(), Invalid>>,
    pin: Option<PinEntry>,
    /// The TVR that the latest cryptogram covers.
    sent_tvr: Option<Tvr>,
    /// The card's key, if its answers to GENERATE AC are to be signed.
    cda_key: Option<CardKey>,
    /// The values of the PDOL and of each CDOL so far, which CDA signs.
    sent: Vec<u8>,
    pauses_when_selected: bool,
}

#[derive(Clone)]
enum Stage {
    Start,
    Choose,
    /// The first candidate.
    Select,
    Initiate,
    Check,
    /// From this rule of the card's list on.
    Verify(usize),
    /// For this rule, or for none if the PIN is forced.
    AwaitPin(Option<usize>, Pause),
    Decide,
    Generate(CryptogramType),
    /// qPBOC offline: the card pays when this record is read.
    ReadLast(quick::LastRecord),
    AwaitIssuer,
    Complete(Option<Answer>),
    Finished(Conclusion),
    Broken(Error),
}

/// Why [`Kernel::advance`] has stopped. One that awaits something is given again until it has it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pause {
    /// Awaits [`Kernel::choose`], among [`Kernel::candidates`].
    Choice,
    /// Awaits [`Kernel::set_amount`]. The application is selected, so [`Kernel::cash`] works.
    Amount,
    /// The card has been read, and [`Kernel::card_number`] is known. No money has moved.
    Identified,
    /// Awaits [`Kernel::give_pin`]. It comes again after a wrong PIN.
    OfflinePin {
        tries_left: Option<u8>,
    },
    /// Awaits [`Kernel::give_pin`]. The PIN itself stays with the caller.
    OnlinePin,
    /// The next call may take the card's money offline, so write the journal now.
    Debit,
    /// Send [`Kernel::field55`] to the issuer. Awaits [`Kernel::give_answer`].
    Issuer,
    Finished(Conclusion),
    /// An application is selected, and no transaction has begun in it. Given only after
    /// [`Kernel::pause_when_selected`].
    Selected,
}

/// What the cardholder did when asked for a PIN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum PinEntry {
    /// Typed this, for the card to check.
    Offline(Pin),
    /// Typed one, which the caller will send to the issuer.
    Online,
    Bypassed,
}

/// How a transaction ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conclusion {
    /// A load is approved only if the card has taken its script.
    pub result: Result<(), Error>,
    /// The issuer may have moved money for a transaction that did not take place.
    pub reversal_due: bool,
    /// The card did not answer the command that moves its money: an offline debit, or a load's
    /// script. Neither is reversed (JR/T 0025.16, 9.12). Or it paid offline, and then failed fDDA
    /// or CDA.
    pub in_doubt: bool,
}

/// A step's end: on to the next, or a pause.
type Step = Result<Option<Pause>, Error>;

impl Kernel {
    /// `random` gives the unpredictable number.
    pub fn new(
        settings: Settings,
        kind: Transaction,
        now: DateTime,
        random: &mut dyn Random,
    ) -> Self {
        let mut bytes = [0; 6];
        random.fill(&mut bytes);
        let [high, low, unpredictable @ ..] = bytes;
        let mut own = settings.objects.clone();
        own.update(&Objects::from([
            (tags::TYPE, &[kind as u8][..]),
            (tags::DATE, &now.0[1..4]),
            (tags::TIME, &now.time()),
            (tags::UNPREDICTABLE, &unpredictable),
            (tags::TERMINAL_TYPE, &[settings.terminal_type]),
            (tags::CAPABILITIES, &settings.capabilities.0),
            (tags::FLOOR_LIMIT, &settings.floor_limit.fen().to_be_bytes()),
            (tags::TERMINAL_CASH_LIMIT, &amount_digits(settings.cash_limit)),
            (tags::SM_OFFERED, &[settings.offer_sm.into()]),
            (tags::TVR, &Tvr::default().0),
            (tags::TSI, &Tsi::default().0),
        ]));
        if kind == Transaction::Balance {
            own.set(tags::AMOUNT, amount_digits(Amount::ZERO));
        }
        Self {
            settings,
            kind,
            now,
            draw: (u16::from_be_bytes([high, low]) % 99) as u8 + 1,
            stage: Stage::Start,
            candidates: Vec::new(),
            own,
            fci: Objects::default(),
            card: Objects::default(),
            path: Path::Standard,
            static_data: Some(Vec::new()),
            authenticity: None,
            pin: None,
            sent_tvr: None,
            cda_key: None,
            sent: Vec::new(),
            pauses_when_selected: false,
        }
    }

    /// Runs the transaction up to its next pause. The first call resets the card.
    ///
    /// An error ends the transaction with no money moved and nothing owed to the issuer. After
    /// [`Pause::Debit`] or [`Pause::Issuer`] there is none: the [`Conclusion`] tells.
    pub fn advance(&mut self, card: &mut dyn CardLink) -> Result<Pause, Error> {
        let channel = &mut Channel::new(card);
        loop {
            match self.step(channel) {
                Ok(None) => {}
                Ok(Some(pause)) => return Ok(pause),
                Err(error) => {
                    self.stage = Stage::Broken(error.clone());
                    return Err(error);
                }
            }
        }
    }

    fn step(&mut self, channel: &mut Channel<'_>) -> Step {
        match self.stage.clone() {
            Stage::Start => self.list_applications(channel),
            Stage::Choose => Ok(Some(Pause::Choice)),
            Stage::Select => self.select_application(channel),
            Stage::Initiate if self.own.get(tags::AMOUNT).is_none() => Ok(Some(Pause::Amount)),
            Stage::Initiate => self.initiate_application(channel),
            Stage::Check if self.path == Path::Quick => self.decide_quick(),
            Stage::Check => {
                self.authenticate_data(channel)?;
                self.check_restrictions();
                self.then(Stage::Verify(0))
            }
            Stage::Verify(rule) => self.verify_cardholder(channel, rule),
            Stage::AwaitPin(rule, pause) => self.take_pin(channel, rule, pause),
            Stage::Decide if self.path == Path::Quick => self.then(Stage::AwaitIssuer),
            Stage::Decide => {
                self.manage_risk(channel)?;
                self.analyse_actions(channel)
            }
            Stage::Generate(wanted) => self.first_generate_ac(channel, wanted),
            Stage::ReadLast(record) => self.read_last_record(channel, record),
            Stage::AwaitIssuer => Ok(Some(Pause::Issuer)),
            Stage::Complete(answer) => {
                let conclusion = self.complete(channel, answer.as_ref());
                self.then(Stage::Finished(conclusion))
            }
            Stage::Finished(conclusion) => Ok(Some(Pause::Finished(conclusion))),
            Stage::Broken(error) => Err(error),
        }
    }

    /// Asks for [`Pause::Selected`], which is when a card can tell most of a torn transaction.
    pub fn pause_when_selected(&mut self) {
        self.pauses_when_selected = true;
    }

    /// The applications that card and terminal share, highest priority first. Once one is
    /// selected, it is the first.
    pub fn candidates(&self) -> &[Candidate] {
        &self.candidates
    }

    /// Answers [`Pause::Choice`]. An index past the candidates leaves the choice open.
    pub fn choose(&mut self, index: usize) {
        if let (Stage::Choose, Some(chosen)) = (&self.stage, self.candidates.get_mut(..=index)) {
            chosen.rotate_right(1);
            self.stage = Stage::Select;
        }
    }

    /// Call it first if the amount is known. It has no effect once the card has been told one.
    pub fn set_amount(&mut self, amount: Amount) {
        if matches!(self.stage, Stage::Start | Stage::Choose | Stage::Select | Stage::Initiate) {
            self.own.set(tags::AMOUNT, amount_digits(amount));
        }
    }

    /// At [`Pause::Identified`]: the card is in the terminal's exception file.
    pub fn set_hotlisted(&mut self) {
        self.note(Tvr::HOTLISTED, matches!(self.stage, Stage::Check));
    }

    /// Answers [`Pause::OfflinePin`] or [`Pause::OnlinePin`].
    pub fn give_pin(&mut self, entry: PinEntry) {
        self.pin = Some(entry).filter(|_| matches!(self.stage, Stage::AwaitPin(..)));
    }

    /// Answers [`Pause::Issuer`], with `None` if the issuer could not be reached.
    pub fn give_answer(&mut self, answer: Option<Answer>) {
        if matches!(self.stage, Stage::AwaitIssuer) {
            self.stage = Stage::Complete(answer);
        }
    }

    /// Any object of the transaction as it stands: the terminal's, the card's or the FCI's.
    pub fn get(&self, tag: Tag) -> Option<&[u8]> {
        self.own.get(tag).or(self.card.get(tag)).or(self.fci.get(tag))
    }

    /// Those of these objects that there are, in this order.
    pub fn objects(&self, wanted: &[Tag]) -> Objects {
        let mut objects = Objects::default();
        wanted.iter().for_each(|&tag| objects.set(tag, self.get(tag).unwrap_or_default()));
        objects
    }

    /// The objects for the issuer: the latest cryptogram with the TVR that it covers, and after a
    /// script tag DF31.
    pub fn field55(&self) -> Objects {
        let mut objects = self.objects(FIELD_55);
        objects.set(tags::TVR, self.sent_tvr.unwrap_or(self.tvr()).0);
        objects
    }

    /// GET DATA, at any pause from [`Pause::Amount`] on. `None` if the card does not give it.
    pub fn get_data(&self, card: &mut dyn CardLink, tag: Tag) -> Result<Option<Vec<u8>>, Fault> {
        Channel::new(card).get_data(tag)
    }

    /// Asks the card for its electronic cash, at any pause from [`Pause::Amount`] on.
    pub fn cash(&self, card: &mut dyn CardLink) -> Result<Cash, Error> {
        Channel::new(card).cash()
    }

    pub fn card_number(&self) -> Result<CardNumber, Missing> {
        self.card.card_number()
    }

    pub fn path(&self) -> Path {
        self.path
    }

    /// The terminal verification results so far, tag 95.
    pub fn tvr(&self) -> Tvr {
        self.own.read(tags::TVR).unwrap_or_default()
    }

    /// The transaction status information so far, tag 9B.
    pub fn tsi(&self) -> Tsi {
        self.own.read(tags::TSI).unwrap_or_default()
    }

    /// What offline data authentication found, if it has been tried. CDA has a result only after
    /// GENERATE AC, unless a certificate is wrong.
    pub fn authenticity(&self) -> Option<Result<(), Invalid>> {
        self.authenticity
    }

    fn then(&mut self, stage: Stage) -> Step {
        self.stage = stage;
        Ok(None)
    }

    fn pause(&mut self, pause: Pause, next: Stage) -> Step {
        self.stage = next;
        Ok(Some(pause))
    }

    /// Ends a transaction that the issuer never heard of.
    fn finish_offline(&mut self, result: Result<(), Error>, in_doubt: bool) -> Step {
        self.then(Stage::Finished(Conclusion { result, reversal_due: false, in_doubt }))
    }

    fn note(&mut self, result: Tvr, applies: bool) {
        if applies {
            self.own.set(tags::TVR, (self.tvr() | result).0);
        }
    }

    fn performed(&mut self, step: Tsi) {
        self.own.set(tags::TSI, (self.tsi() | step).0);
    }

    fn supports(&self, feature: Aip) -> bool {
        self.card.read(tags::AIP).is_ok_and(|aip: Aip| aip.has(feature))
    }

    fn amount(&self) -> Amount {
        self.own.amount(tags::AMOUNT).unwrap_or_default()
    }

    /// The values that the card's list with this tag asks for.
    fn fill(&self, list: Tag) -> Result<Vec<u8>, Missing> {
        let dol = Dol::parse(self.get(list).unwrap_or_default()).map_err(|_| Missing(list))?;
        let wanted: Vec<_> = dol.entries().iter().map(|entry| entry.0).collect();
        Some(self.objects(&wanted).fill(&dol)).filter(|data| data.len() <= 252).ok_or(Missing(list))
    }
}
