//! Load, unload and update of the overdraw limit.

use core::mem;

use pboc_core::wire::Wire;
use pboc_core::{Amount, Status};
use pboc_crypto::{Key, Mac};
use pboc_proto::fmcos::KeyType;
use pboc_proto::purse::{
    Account, Approval, Initialize, InitializeUpdate, LimitApproval, LogRecord, Online, OnlineState,
    Proof, Transaction, UpdateState,
};
use pboc_proto::{CardRandom, Limit};

use super::{Admitted, key_type};
use crate::card::{Answer, Card, Request, require};
use crate::session;

#[derive(Clone)]
pub(crate) struct AwaitingApproval {
    admitted: Admitted,
    terms: Online,
    session_key: Key,
}

impl Card {
    pub(super) fn initialize_online(
        &mut self,
        kind: Transaction,
        request: &mut Request<'_>,
    ) -> Answer {
        let is_update = kind == Transaction::UpdateLimit;
        let Initialize { key_index, amount, terminal } = if is_update {
            let InitializeUpdate { key_index, terminal } = request.data()?;
            Initialize { key_index, amount: Amount::ZERO, terminal }
        } else {
            request.data()?
        };
        let admitted = self.admit_transaction(kind, key_index)?;
        let Admitted { file, counter, key_version, algorithm, .. } = admitted;
        let (balance, limit) = (file.balance, if is_update { file.limit } else { Limit::ZERO });
        self.check_new_balance(kind, balance, amount)?;

        let random = CardRandom(request.random());
        let terms = Online { kind, amount, terminal, balance, limit, counter, random };
        let session_key = terms.session_key(&admitted.key);
        let mac1 = terms.mac1(&session_key);
        self.session.transaction = session::Transaction::AwaitingApproval(AwaitingApproval {
            admitted,
            terms,
            session_key,
        });
        Ok(if is_update {
            UpdateState { balance, counter, limit, key_version, algorithm, random, mac1 }.to_wire()
        } else {
            OnlineState { balance, counter, key_version, algorithm, random, mac1 }.to_wire()
        })
    }

    fn check_new_balance(
        &self,
        kind: Transaction,
        balance: Amount,
        amount: Amount,
    ) -> Result<(), Status> {
        let ceiling = match kind {
            Transaction::Load(Account::Purse) => self.chip().purse_ceiling,
            Transaction::Load(Account::Deposit) => self.chip().deposit_ceiling,
            _ => return require(amount <= balance, Status::INSUFFICIENT_FUNDS),
        };
        require(
            balance.checked_add(amount).is_some_and(|new| new <= ceiling),
            Status::CONDITIONS_NOT_SATISFIED,
        )
    }

    pub(super) fn update_limit(
        &mut self,
        LimitApproval { limit, at, mac2 }: LimitApproval,
    ) -> Answer {
        self.complete_online(KeyType::Update, Approval { at, mac2 }, Some(limit))
    }

    /// The second step of the transaction that `key` belongs to.
    pub(super) fn complete_online(
        &mut self,
        key: KeyType,
        approval: Approval,
        new_limit: Option<Limit>,
    ) -> Answer {
        let AwaitingApproval { admitted, mut terms, session_key } =
            match mem::take(&mut self.session.transaction) {
                session::Transaction::AwaitingApproval(awaiting)
                    if key_type(awaiting.terms.kind) == key =>
                {
                    awaiting
                }
                _ => return Err(Status::WRONG_STATE),
            };
        terms.amount = new_limit.map_or(terms.amount, Limit::amount);
        let Online { kind, amount, terminal, counter, .. } = terms;
        let at = approval.at;
        require(terms.mac2(&session_key, at) == approval.mac2, Status::WRONG_MAC)?;
        let outcome = terms.new_balance().zip(terms.proof(&session_key, &admitted.tac_key, at));
        let (balance, mac) = outcome.ok_or(Status::INSUFFICIENT_FUNDS)?;

        let limit = new_limit.unwrap_or(admitted.file.limit);
        let proof = match kind {
            Transaction::Unload => Proof { mac, tac: Mac::default() },
            _ => Proof { mac: Mac::default(), tac: mac },
        };
        let log = LogRecord { counter, limit, amount, kind: kind.code(), terminal, at };
        self.commit(&admitted, balance, limit, log, proof);
        Ok(mac.to_wire())
    }
}
