//! Purchase, cash withdrawal and composite purchase.

use alloc::vec::Vec;
use core::mem;

use pboc_core::wire::Wire;
use pboc_core::{Amount, Status};
use pboc_proto::CardRandom;
use pboc_proto::base::{FileRef, RecordRef};
use pboc_proto::fmcos::Structure;
use pboc_proto::purse::{
    Debit, DebitAnswer, Initialize, LogRecord, OfflineState, Proof, Purchase, Transaction,
};
use pboc_proto::transit::RecordHead;

use super::Admitted;
use crate::card::{Answer, Card, Request, require};
use crate::os::Kind;
use crate::session::{self, Cursor};

/// How many records one composite purchase can write.
const MAX_CACHED: usize = 8;

#[derive(Clone)]
pub(crate) struct AwaitingDebit {
    admitted: Admitted,
    terms: Initialize,
    random: CardRandom,
    new_balance: Amount,
    /// With the file and the record that each replaces. A cyclic file's is added instead.
    cached: Vec<(Cursor, Vec<u8>)>,
}

impl Card {
    pub(super) fn initialize_offline(
        &mut self,
        kind: Transaction,
        request: &mut Request<'_>,
    ) -> Answer {
        let terms: Initialize = request.data()?;
        let admitted = self.admit_transaction(kind, terms.key_index)?;
        let Admitted { file, counter, key_version, algorithm, .. } = admitted;
        let new_balance =
            file.balance.checked_sub(terms.amount).ok_or(Status::INSUFFICIENT_FUNDS)?;

        let random = CardRandom(request.random());
        let awaiting = AwaitingDebit { admitted, terms, random, new_balance, cached: Vec::new() };
        self.session.transaction = session::Transaction::AwaitingDebit(awaiting);
        Ok(OfflineState {
            balance: file.balance,
            counter,
            limit: file.limit,
            key_version,
            algorithm,
            random,
        }
        .to_wire())
    }

    pub(super) fn cache_record(&mut self, file: FileRef, wanted: RecordRef, data: &[u8]) -> Answer {
        let mut awaiting = self.take_awaiting_debit()?;
        require(awaiting.admitted.kind == Transaction::Composite, Status::WRONG_STATE)?;
        require(!data.is_empty(), Status::WRONG_LENGTH)?;
        require(awaiting.cached.len() < MAX_CACHED, Status::NO_SPACE)?;
        let (cursor, file) = self.locate(file, Kind::Records)?;
        // No MAC covers the record, so it must never reach a transaction log.
        require(!self.is_log(file.id.sfi()), Status::SECURITY_NOT_SATISFIED)?;

        let (record, length) = match file.structure {
            Structure::Cyclic { length, .. } => (None, length.into()),
            Structure::Variable { .. } => {
                let (index, old) = file.find(wanted, None)?;
                check_replaceable(old, wanted)?;
                (Some(index), old.len())
            }
            _ => return Err(Status::WRONG_FILE_STRUCTURE),
        };
        require(data.len() <= length, Status::NO_SPACE)?;
        let mut filled = data.to_vec();
        filled.resize(length, 0);
        awaiting.cached.push((Cursor { record, ..cursor }, filled));
        self.session.transaction = session::Transaction::AwaitingDebit(awaiting);
        Ok(Vec::new())
    }

    pub(super) fn debit(&mut self, Debit { terminal_counter, at, mac1 }: Debit) -> Answer {
        let AwaitingDebit { admitted, terms, random, new_balance, cached } =
            self.take_awaiting_debit()?;
        require(
            admitted.kind != Transaction::Composite || !cached.is_empty(),
            Status::WRONG_STATE,
        )?;
        let Initialize { amount, terminal, .. } = terms;
        let (kind, counter, limit) = (admitted.kind.code(), admitted.counter, admitted.file.limit);
        let purchase = Purchase { kind, amount, terminal, terminal_counter, at, counter, random };
        let session_key = purchase.session_key(&admitted.key);
        require(purchase.mac1(&session_key) == mac1, Status::WRONG_MAC)?;

        let (tac, mac2) = (purchase.tac(&admitted.tac_key), purchase.mac2(&session_key));
        let log = LogRecord { counter, limit, amount, kind, terminal, at };
        self.commit(&admitted, new_balance, limit, log, Proof { mac: mac2, tac });
        for (place, record) in cached {
            self.edit_file(place, |file| file.store(place.record, record));
        }
        Ok(DebitAnswer { tac, mac2 }.to_wire())
    }

    fn take_awaiting_debit(&mut self) -> Result<AwaitingDebit, Status> {
        match mem::take(&mut self.session.transaction) {
            session::Transaction::AwaitingDebit(awaiting) => Ok(awaiting),
            _ => Err(Status::WRONG_STATE),
        }
    }
}

fn check_replaceable(record: &[u8], named: RecordRef) -> Result<(), Status> {
    let head = RecordHead::of(record).ok_or(Status::RECORD_NOT_FOUND)?;
    // Every T-Union record begins with 27, so by that byte a bus would overwrite the metro's.
    if let RecordRef::First { tag: tag @ 1.. } = named {
        require(tag == head.identifier, Status::RECORD_NOT_FOUND)?;
    }
    require(!head.is_locked, Status::RECORD_LOCKED)
}
