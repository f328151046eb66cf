//! The transaction log and the load log, newest first.

use alloc::vec::Vec;

use pboc_core::dol::Dol;
use pboc_core::tlv::{self, Tag};
use pboc_core::{Amount, Status, hex, join};
use pboc_crypto::Cipher;
use pboc_proto::bank::{
    CardOptions, Cryptogram, Group, Habits, Objects, Path, ProofHabit, SessionKey, amount_digits,
    tags,
};
use pboc_proto::{Counter, Sfi};
use serde::{Deserialize, Serialize};

use super::{NOT_NOW, Progress, Stored};
use crate::card::{Answer, require};

/// How many loads the summary in record 0 has room for.
const MOST_SUMMARISED: usize = 10;
/// The longest values that leave room for a load's tag and balances in one answer.
const LONGEST_VALUES: usize = 240;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Logs {
    transactions: Vec<Entry>,
    loads: Vec<Entry>,
    /// The last offline purchase, if the log left it out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    unlogged: Option<Entry>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    atc: Counter,
    #[serde(with = "hex")]
    record: Vec<u8>,
    /// An offline purchase's answer to GET TRANSACTION PROVE, or a load's line in the summary.
    #[serde(with = "hex")]
    evidence: Vec<u8>,
}

impl Stored {
    /// The balance, the log and the proof change together. `answer` is what the TC came in.
    pub(super) fn debit(
        &mut self,
        balance: Amount,
        now: &Progress,
        (tc, answer): (Cryptogram, Vec<u8>),
        habits: &Habits,
    ) {
        self.set_balance(balance);
        let proof = if habits.proof == ProofHabit::Tc { tc.0.into() } else { answer };
        let is_left_out = habits.log_omits_cash || (now.path == Path::Quick && !self.logs_qpboc());
        if is_left_out {
            let atc = self.counter(tags::ATC);
            self.logs.unlogged = Some(Entry { atc, record: Vec::new(), evidence: proof });
        } else {
            self.logs.unlogged = None;
            self.log_transaction(&now.data, proof, habits);
        }
    }

    /// By tag 9F68. A card that has no such tag logs everything.
    fn logs_qpboc(&self) -> bool {
        let options = self.objects.read::<CardOptions>(tags::CARD_OPTIONS).ok();
        options.is_none_or(|options| options.has(CardOptions::LOGS_QPBOC))
    }

    /// `evidence` is empty for all but a purchase with electronic cash.
    pub(super) fn log_transaction(&mut self, data: &Objects, evidence: Vec<u8>, habits: &Habits) {
        let (atc, record) = (self.counter(tags::ATC), self.log_values(tags::LOG_FORMAT, data));
        let room = self.room(tags::LOG_ENTRY, habits);
        let log = &mut self.logs.transactions;
        log.insert(0, Entry { atc, record, evidence });
        // The newest holds the proof, so it is kept also on a card that shows no log.
        log.truncate(room.max(1));
    }

    pub(super) fn log_load(&mut self, old: Amount, new: Amount, data: &Objects, habits: &Habits) {
        let head = join!(tags::CASH_BALANCE.0 as u16, amount_digits(old), amount_digits(new));
        let record = [&head[..], &self.log_values(tags::LOAD_LOG_FORMAT, data)].concat();
        let [date, time] = [tags::DATE, tags::TIME].map(|tag| data.read(tag).unwrap_or([0; 3]));
        let (atc, room) = (self.counter(tags::ATC), self.room(tags::LOAD_LOG_ENTRY, habits));
        let evidence = [head, join!(date, time, atc)].concat();
        self.logs.loads.insert(0, Entry { atc, record, evidence });
        self.logs.loads.truncate(room);
    }

    /// GET TRANSACTION PROVE.
    pub(super) fn proof(&self, atc: Counter, habits: &Habits) -> Answer {
        let entries = self.logs.unlogged.iter().chain(&self.logs.transactions);
        let mut purchases = entries.filter(|entry| !entry.evidence.is_empty());
        let proof = match habits.proof {
            ProofHabit::None => return Err(Status::UNKNOWN_INSTRUCTION),
            ProofHabit::Tc => purchases.next().filter(|last| last.atc == atc),
            _ => purchases.find(|entry| entry.atc == atc),
        };
        proof.map(|entry| entry.evidence.clone()).ok_or(Status::NO_PROOF)
    }

    /// A record of the application's data, or of a log.
    pub(super) fn record(&self, sfi: Sfi, number: u8) -> Answer {
        let from = |log: &[Entry]| {
            let entry = usize::from(number).checked_sub(1).and_then(|index| log.get(index));
            entry.map(|entry| entry.record.clone()).ok_or(Status::RECORD_NOT_FOUND)
        };
        match sfi.0 {
            1..=10 => {
                require(self.has_file(sfi), Status::FILE_NOT_FOUND)?;
                self.group(Group::Record(sfi, number))
                    .map(Vec::from)
                    .ok_or(Status::RECORD_NOT_FOUND)
            }
            _ if Some(sfi) == self.log_file(tags::LOG_ENTRY).0 => from(&self.logs.transactions),
            _ if Some(sfi) != self.log_file(tags::LOAD_LOG_ENTRY).0 => Err(Status::FILE_NOT_FOUND),
            _ if number == 0 => self.load_summary(),
            _ => from(&self.logs.loads),
        }
    }

    /// The ATC, a count, a line for each load, and a MAC that the issuer can check.
    fn load_summary(&self) -> Answer {
        let keys =
            Cipher::ALL.into_iter().find_map(|cipher| self.keys(cipher).ok()).ok_or(NOT_NOW)?;
        let (atc, loads) = (self.counter(tags::ATC), self.logs.loads.iter().take(MOST_SUMMARISED));
        let mut summary = join!(atc, loads.len() as u8);
        summary.extend(loads.flat_map(|load| &load.evidence));
        summary.extend(SessionKey::new(&keys.mac, atc).key().mac(&summary).0);
        Ok(summary)
    }

    /// A log's file and its number of records, as the FCI announces them.
    fn log_file(&self, entry: Tag) -> (Option<Sfi>, usize) {
        match self.fci(false).and_then(|fci| tlv::find(fci, entry).ok()?) {
            Some(&[sfi, records]) => (Some(Sfi(sfi)), records.into()),
            _ => (None, 0),
        }
    }

    fn room(&self, entry: Tag, habits: &Habits) -> usize {
        let announced = self.log_file(entry).1;
        habits.logs_keep.map_or(announced, |kept| announced.min(kept.into()))
    }

    fn log_values(&self, format: Tag, data: &Objects) -> Vec<u8> {
        let format = Dol::parse(self.objects.get(format).unwrap_or_default()).unwrap_or_default();
        let mut values = data.fill(&format);
        values.truncate(LONGEST_VALUES);
        values
    }
}
