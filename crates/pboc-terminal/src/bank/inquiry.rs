//! Asking a card about one torn purchase or load: its proof, and if need be its logs.

use pboc_core::tlv::Tag;
use pboc_core::wire::Wire;
use pboc_core::{Amount, Total};
use pboc_proto::Counter;
use pboc_proto::bank::{
    Cid, Cryptogram, CryptogramType, Generated, Iad, Instruction, Objects, Transaction, tags,
};
use serde::{Deserialize, Serialize};

use super::application::{Log, LogRecord};
use super::evidence::{Evidence, Finding, Load, Logged, Logs, Standing};
use super::work::{BankWork, Stage};
use crate::error::if_offered;
use crate::{Channel, Fault};

/// In the FCI of a card with the extension of JR/T 0025.14.
const EXTENSION: Tag = Tag(0xDF61);
/// What an inquiry needs of the FCI.
pub(super) const OF_FCI: &[Tag] =
    &[tags::DF_NAME, tags::LOG_ENTRY, tags::LOAD_LOG_ENTRY, EXTENSION];
/// What a log record is known by where its ATC is not known. A log must have the first three.
pub(super) const LOG_MARKS: [Tag; 5] =
    [tags::DATE, tags::TIME, tags::AMOUNT, tags::MERCHANT, tags::UNPREDICTABLE];

/// What a card says of a torn transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claim {
    /// It ran, and the card gave a TC or a signature that only the torn one's card has.
    Proved,
    /// It ran, by what any card can show.
    Ran,
    /// It ran, if the ATCs since then went to this terminal's own tries at authentication.
    RanAsSeenBefore,
    NeverRan,
    Unclear,
    /// The card gave another TC than the one in the transaction.
    Contradictory,
}

/// Where a card stood when it showed that it had paid, and was then to be authenticated.
///
/// The serde form is stored. A new field needs `#[serde(default)]`, and no name may change.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Seen {
    atc: Counter,
    #[serde(rename = "balance_fen")]
    balance: Amount,
}

impl Seen {
    pub(super) fn at(standing: Standing) -> Option<Self> {
        Some(Self { atc: standing.atc?, balance: standing.balance? })
    }
}

/// What a card gave to GET TRANSACTION PROVE.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Proof {
    Nothing,
    /// A TC that only the issuer can check.
    Unchecked,
    /// The TC that the card gave in the transaction, or an answer that passes CDA.
    Authentic,
    /// Another TC than the one that the card gave in the transaction.
    Contradictory,
}

impl BankWork {
    /// Takes the TC too, where the card has paid.
    pub(super) fn inquire(
        &mut self,
        channel: &mut Channel<'_>,
        fci: &Objects,
        standing: Standing,
    ) -> Result<Claim, Fault> {
        // Another application with the same number may have an ATC and a balance of its own.
        if fci.get(tags::DF_NAME) != self.data.get(tags::DF_NAME) {
            return Ok(Claim::Unclear);
        }
        if self.atc().is_some() {
            return self.inquire_by_atc(channel, fci, standing);
        }
        let Some(atc) = self.atc_in_log(channel, fci)? else { return Ok(Claim::Unclear) };
        let mut found = self.clone();
        found.data.set(tags::ATC, atc.to_wire());
        let claim = found.inquire_by_atc(channel, fci, standing)?;
        if self.is_other_purchase(&found, standing) {
            return Ok(Claim::Unclear);
        }
        *self = found;
        Ok(claim)
    }

    fn inquire_by_atc(
        &mut self,
        channel: &mut Channel<'_>,
        fci: &Objects,
        standing: Standing,
    ) -> Result<Claim, Fault> {
        let Some(torn) = self.torn() else { return Ok(Claim::Unclear) };
        let proof = match self.stage {
            Stage::Loading => Proof::Nothing,
            _ => self.fetch_proof(channel, torn.atc)?,
        };
        if proof == Proof::Contradictory {
            return Ok(Claim::Contradictory);
        }
        let has_proof = proof != Proof::Nothing;
        let mut evidence = Evidence { standing, has_proof, logs: Logs::default() };
        // The logs are slow to read.
        if evidence.judge(&torn) == Finding::Unclear {
            evidence.logs = channel.logs(fci)?;
        }
        Ok(match evidence.judge(&torn) {
            Finding::Ran if proof == Proof::Authentic => Claim::Proved,
            Finding::Ran => Claim::Ran,
            Finding::NeverRan => Claim::NeverRan,
            Finding::Unclear if self.stands_as_seen(standing) => Claim::RanAsSeenBefore,
            Finding::Unclear => Claim::Unclear,
        })
    }

    /// Whether only the tries at authentication need have moved the card since it was seen.
    fn stands_as_seen(&self, standing: Standing) -> bool {
        let (Some(seen), Some(now), Some(challenge)) =
            (self.seen, Seen::at(standing), &self.challenge)
        else {
            return false;
        };
        let atcs_since = now.atc.0.checked_sub(seen.atc.0);
        now.balance == seen.balance && atcs_since.is_some_and(|count| count <= challenge.tries())
    }

    /// The ATC of the newest purchase that the card has logged with this one's marks.
    fn atc_in_log(
        &self,
        channel: &mut Channel<'_>,
        fci: &Objects,
    ) -> Result<Option<Counter>, Fault> {
        let Some(marks) = &self.log_marks else { return Ok(None) };
        let log = channel.read_log(fci, Log::Transactions)?.unwrap_or_default();
        let marked = log.iter().filter(|record| record.has_marks(marks));
        let mut approved = marked.filter_map(LogRecord::as_transaction);
        Ok(approved.find(|logged| logged.purchase.is_some()).map(|logged| logged.atc))
    }

    /// The purchase before this one can have the same amount and second, but not the same balance.
    fn is_other_purchase(&self, found: &Self, standing: Standing) -> bool {
        let Some(before) = self.balance_before() else { return false };
        match cash_in(&found.data) {
            Some(stated) => stated != self.balance,
            None => standing.balance == Some(before),
        }
    }

    /// Keeps what the card gives: the bare TC, or the whole answer that it came in.
    fn fetch_proof(&mut self, channel: &mut Channel<'_>, atc: Counter) -> Result<Proof, Fault> {
        let prove = Instruction::GetTransactionProve.with(atc.to_wire());
        let Some(answer) = if_offered(channel.call(&prove))? else { return Ok(Proof::Nothing) };
        let unchecked = self.unchecked.as_ref();
        let signed = unchecked.and_then(|cda| cda.open_answer(&answer, self.card.pan, self.at));
        let is_signed = signed.is_some();
        if is_signed {
            self.note_authentic();
        }
        let is_ours =
            |whole: &Generated| whole.atc == atc && whole.cid.kind() == Some(CryptogramType::Tc);
        let given = match (Cryptogram::from_wire(&answer), signed.or(Generated::parse(&answer))) {
            // Zeros stand for no TC (JR/T 0025.14, A.4).
            (Some(tc), _) if tc.0 != [0; 8] => Objects::from([(tags::CRYPTOGRAM, &tc.0[..])]),
            (_, Some(whole)) if is_ours(&whole) => whole.objects(),
            _ => return Ok(Proof::Nothing),
        };
        let known = self.data.get(tags::CRYPTOGRAM);
        if known.is_some() && known != given.get(tags::CRYPTOGRAM) {
            return Ok(Proof::Contradictory);
        }
        let is_authentic = is_signed || known.is_some();
        self.data.update(&given);
        Ok(if is_authentic { Proof::Authentic } else { Proof::Unchecked })
    }
}

impl Channel<'_> {
    fn logs(&mut self, fci: &Objects) -> Result<Logs, Fault> {
        let transactions = self.read_log(fci, Log::Transactions)?.unwrap_or_default();
        let loads = self.read_log(fci, Log::Loads)?.unwrap_or_default();
        Ok(Logs {
            transactions: transactions.iter().filter_map(LogRecord::as_transaction).collect(),
            loads: loads.iter().filter_map(LogRecord::as_load).collect(),
            has_extension: fci.get(EXTENSION).is_some(),
        })
    }
}

impl LogRecord {
    /// `None` also for a record of zeros, which has never been written.
    fn atc(&self) -> Option<Counter> {
        self.data.read(tags::ATC).ok().filter(|&atc| atc != Counter(0))
    }

    /// A card cuts a mark to its log format's length, or pads it with zeros.
    fn has_marks(&self, marks: &Objects) -> bool {
        let agrees = |&tag: &Tag| {
            let sent = marks.get(tag).unwrap_or_default().iter().chain(core::iter::repeat(&0));
            self.data.get(tag).unwrap_or_default().iter().zip(sent).all(|(kept, sent)| kept == sent)
        };
        let has_enough = LOG_MARKS[..3].iter().all(|&tag| self.data.get(tag).is_some());
        has_enough && LOG_MARKS.iter().all(agrees)
    }

    fn as_transaction(&self) -> Option<Logged> {
        let cid = self.data.read::<Cid>(tags::CID).ok();
        if cid.is_some_and(|cid| cid.kind() != Some(CryptogramType::Tc)) {
            return None;
        }
        let is_purchase = self.data.read(tags::TYPE) == Ok(Transaction::Purchase.code());
        let purchase = if is_purchase { self.data.amount(tags::AMOUNT).ok() } else { None };
        Some(Logged { atc: self.atc()?, purchase })
    }

    fn as_load(&self) -> Option<Load> {
        let (old, new) = self.balances?;
        let rise = if self.is_of_second_currency { Total::ZERO } else { Total::from(new) - old };
        Some(Load { atc: self.atc()?, rise })
    }
}

/// The balance that came with a cryptogram.
pub(super) fn cash_in(data: &Objects) -> Option<Amount> {
    Some(Iad::of(data).ok()?.balance?.0)
}
