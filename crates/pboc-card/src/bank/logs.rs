//! The transaction log and the load log, newest first.

use alloc::vec::Vec;

use pboc_core::dol::Dol;
use pboc_core::tlv::{self, Tag};
use pboc_core::{Amount, Status, hex, join};
use pboc_crypto::Cipher;
use pboc_proto::bank::{Generated, Group, Objects, SessionKey, amount_digits, tags};
use pboc_proto::{Counter, Sfi};
use serde::{Deserialize, Serialize};

use super::{NOT_NOW, Stored};
use crate::card::{Answer, require};

/// How many loads the summary in record 0 has room for.
const MOST_SUMMARISED: usize = 10;
/// The longest values that leave room for a load's tag and balances in one answer.
const LONGEST_VALUES: usize = 240;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Logs {
    transactions: Vec<Entry>,
    loads: Vec<Entry>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    atc: Counter,
    #[serde(with = "hex")]
    record: Vec<u8>,
    /// An offline purchase's answer to GENERATE AC, or a load's line in the summary.
    #[serde(with = "hex")]
    evidence: Vec<u8>,
}

impl Stored {
    /// The balance, the log and the proof change together.
    pub(super) fn debit(&mut self, balance: Amount, data: &Objects, proof: &Generated) {
        self.set_balance(balance);
        self.log_transaction(data, Some(proof));
    }

    pub(super) fn log_transaction(&mut self, data: &Objects, proof: Option<&Generated>) {
        let (atc, record) = (self.counter(tags::ATC), self.log_values(tags::LOG_FORMAT, data));
        let (evidence, room) = (proof.map(Generated::encode), self.log_file(tags::LOG_ENTRY).1);
        let log = &mut self.logs.transactions;
        log.insert(0, Entry { atc, record, evidence: evidence.unwrap_or_default() });
        log.truncate(room.max(1));
    }

    pub(super) fn log_load(&mut self, old: Amount, new: Amount, data: &Objects) {
        let head = join!(tags::CASH_BALANCE.0 as u16, amount_digits(old), amount_digits(new));
        let record = [&head[..], &self.log_values(tags::LOAD_LOG_FORMAT, data)].concat();
        let [date, time] = [tags::DATE, tags::TIME].map(|tag| data.read(tag).unwrap_or([0; 3]));
        let (atc, room) = (self.counter(tags::ATC), self.log_file(tags::LOAD_LOG_ENTRY).1);
        let evidence = [head, join!(date, time, atc)].concat();
        self.logs.loads.insert(0, Entry { atc, record, evidence });
        self.logs.loads.truncate(room);
    }

    pub(super) fn proof(&self, atc: Counter) -> Answer {
        let entry = self.logs.transactions.iter().find(|entry| entry.atc == atc);
        entry
            .map(|entry| entry.evidence.clone())
            .filter(|proof| !proof.is_empty())
            .ok_or(Status::NO_PROOF)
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

    fn log_values(&self, format: Tag, data: &Objects) -> Vec<u8> {
        let format = Dol::parse(self.objects.get(format).unwrap_or_default()).unwrap_or_default();
        let mut values = data.fill(&format);
        values.truncate(LONGEST_VALUES);
        values
    }
}
