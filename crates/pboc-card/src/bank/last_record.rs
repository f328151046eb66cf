//! READ RECORD, of which the last in a qPBOC purchase takes the money.

use alloc::{boxed::Box, vec::Vec};

use pboc_core::{Amount, hex, tlv};
use pboc_proto::Sfi;
use pboc_proto::bank::{Generated, Objects, tags};
use serde::{Deserialize, Serialize};

use super::{NOT_NOW, Progress, Stage};
use crate::card::{Answer, Card, require};
use crate::session::Transaction;

/// A qPBOC purchase that has had its TC, and is paid once its last record is read.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Purchase {
    pub(super) last: (Sfi, u8),
    /// What the card will then hold.
    pub(super) balance: Amount,
    pub(super) proof: Generated,
    /// The parts of fDDA that go into that record.
    pub(super) late: Objects,
}

/// The last record as a purchase gave it, for a terminal that did not receive it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct KeptRecord {
    place: (Sfi, u8),
    #[serde(with = "hex")]
    record: Vec<u8>,
}

impl Card {
    pub(super) fn read_bank_record(&mut self, sfi: Sfi, number: u8) -> Answer {
        let is_log = sfi.0 > 10;
        let is_too_early = self.habits().records_need_options && self.is_idle() && !is_log;
        require(!is_too_early, NOT_NOW)?;
        let bank = self.bank()?;
        let record = bank.record(sfi, number)?;
        if let Some((now, purchase)) = self.unpaid_purchase()
            && purchase.last == (sfi, number)
        {
            return self.pay_with_record(now.clone(), purchase.clone(), record);
        }
        match &bank.last_record {
            Some(kept) if kept.place == (sfi, number) => Ok(kept.record.clone()),
            _ => Ok(record),
        }
    }

    fn pay_with_record(
        &mut self,
        now: Progress,
        purchase: Purchase,
        mut record: Vec<u8>,
    ) -> Answer {
        let has_late_objects = purchase.late != Objects::default();
        if has_late_objects {
            let content = tlv::find(&record, tags::RECORD).ok().flatten().ok_or(NOT_NOW)?;
            record = tlv::encode(tags::RECORD, &[content, &purchase.late.encode()].concat());
            require(record.len() <= 256, NOT_NOW)?;
        }
        let habits = self.habits().clone();
        let bank = self.bank_mut();
        let proof = (purchase.proof.cryptogram, purchase.proof.encode());
        bank.debit(purchase.balance, &now, proof, &habits);
        if has_late_objects && !habits.forgets_last_record {
            bank.last_record = Some(KeptRecord { place: purchase.last, record: record.clone() });
        }
        let finished = Progress { stage: Stage::Finished, ..now };
        self.session.transaction = Transaction::Bank(Box::new(finished));
        Ok(record)
    }

    /// The kept record lasts until the first other command after a SELECT.
    pub(super) fn drop_last_record(&mut self) {
        if self.is_idle() && self.bank().is_ok_and(|bank| bank.last_record.is_some()) {
            self.bank_mut().last_record = None;
        }
    }

    pub(super) fn unpaid_purchase(&self) -> Option<(&Progress, &Purchase)> {
        let Transaction::Bank(now) = &self.session.transaction else { return None };
        let Stage::AwaitingRecord(purchase) = &now.stage else { return None };
        Some((now, purchase))
    }

    pub(super) fn is_idle(&self) -> bool {
        matches!(self.session.transaction, Transaction::Idle)
    }
}
