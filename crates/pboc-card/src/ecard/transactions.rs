//! Purchase, cancel and load of a wallet, and the online purchase and cancel (5.2.2 to 5.2.7).

use core::mem;

use pboc_core::wire::Wire;
use pboc_core::{Amount, Status};
use pboc_crypto::Mac;
use pboc_proto::ecard::{
    self, Cancel, CancelState, Credit, CreditLoad, DebitPurchase, InitializeCancel, InitializeLoad,
    InitializePurchase, LoadState, OnAccount, OnlineAnswer, OnlineCommand, PurchaseState, Unit,
    WalletId, WalletKey, WalletRecord,
};
use pboc_proto::purse::{
    Account, Approval, Debit, DebitAnswer, Initialize, LogRecord, Online, Proof, Purchase,
    Transaction,
};
use pboc_proto::{CardRandom, Counter, Limit, TerminalId, TransactionType};

use super::Admitted;
use crate::card::{Answer, Card, Request, require};
use crate::session;

/// A wallet's transaction between its two steps.
#[derive(Clone)]
pub(crate) struct Awaiting {
    admitted: Admitted,
    kind: TransactionType,
    amount: Amount,
    terminal: TerminalId,
    balance: Amount,
    new_balance: Amount,
    counter: Counter,
    random: CardRandom,
}

impl Awaiting {
    fn cancel(&self) -> Cancel {
        let Self { amount, terminal, balance, counter, random, .. } = *self;
        Cancel { amount, terminal, balance, counter, random }
    }

    fn load(&self) -> Online {
        let Self { amount, terminal, balance, counter, random, .. } = *self;
        Online {
            kind: Transaction::Load(Account::Purse),
            amount,
            terminal,
            balance,
            limit: Limit::ZERO,
            counter,
            random,
        }
    }
}

impl Card {
    pub(super) fn initialize_wallet_purchase(&mut self, request: &mut Request<'_>) -> Answer {
        let InitializePurchase { wallet, terms } = request.data()?;
        let awaiting = self.begin(wallet, ecard::PURCHASE, terms, request)?;
        let Awaiting {
            admitted: Admitted { record, key_version, algorithm, .. },
            balance,
            counter,
            random,
            ..
        } = awaiting;
        let (WalletRecord { employee, expiry, .. }, limit) = (record, self.wallet(wallet)?.limit);
        self.session.transaction = session::Transaction::AwaitingWallet(awaiting);
        Ok(PurchaseState {
            employee,
            balance,
            expiry,
            counter,
            limit,
            key_version,
            algorithm,
            random,
        }
        .to_wire())
    }

    pub(super) fn debit_wallet(
        &mut self,
        DebitPurchase { wallet, debit }: DebitPurchase,
    ) -> Answer {
        let Debit { terminal_counter, at, mac1 } = debit;
        let awaiting = self.resume(wallet, ecard::PURCHASE)?;
        let Awaiting { ref admitted, kind, amount, terminal, counter, random, .. } = awaiting;
        let purchase = Purchase { kind, amount, terminal, terminal_counter, at, counter, random };
        let session_key = purchase.session_key(&admitted.key);
        require(purchase.mac1(&session_key) == mac1, Status::WRONG_MAC)?;
        let (tac, mac2) = (purchase.tac(&admitted.tac_key), purchase.mac2(&session_key));
        self.finish(&awaiting, at, Proof { mac: mac2, tac })?;
        Ok(DebitAnswer { tac, mac2 }.to_wire())
    }

    pub(super) fn initialize_cancel(&mut self, request: &mut Request<'_>) -> Answer {
        let InitializeCancel { wallet, purchase, terms } = request.data()?;
        let is_cancellable =
            self.wallet(wallet)?.cancellable == Some((purchase, terms.amount, terms.terminal));
        self.wallet(wallet)?.admit(WalletKey::Cancel, terms.key_index)?;
        require(is_cancellable, Status::NOTHING_TO_CANCEL)?;
        let awaiting = self.begin(wallet, ecard::CANCEL, terms, request)?;
        let Awaiting {
            admitted: Admitted { record, ref key, key_version, algorithm, .. },
            balance,
            counter,
            random,
            ..
        } = awaiting;
        let (WalletRecord { employee, expiry, .. }, cancel) = (record, awaiting.cancel());
        let mac1 = cancel.coded(self.chip().wallet_types).mac1(&cancel.session_key(key));
        self.session.transaction = session::Transaction::AwaitingWallet(awaiting);
        Ok(CancelState { employee, balance, expiry, counter, key_version, algorithm, random, mac1 }
            .to_wire())
    }

    pub(super) fn credit_for_cancel(
        &mut self,
        Credit { wallet, at, terminal_counter, mac2 }: Credit,
    ) -> Answer {
        let awaiting = self.resume(wallet, ecard::CANCEL)?;
        let (cancel, admitted) = (awaiting.cancel(), &awaiting.admitted);
        let session_key = cancel.session_key(&admitted.key);
        let cancel = cancel.coded(self.chip().wallet_types);
        require(cancel.mac2(&session_key, at) == mac2, Status::WRONG_CANCEL_MAC)?;
        // INITIALIZE FOR CANCEL carries no time, so the card may learn only here that it is late.
        require(!self.wallet(wallet)?.is_too_late_to_cancel(at), Status::NOTHING_TO_CANCEL)?;
        let tac = cancel.tac(&admitted.tac_key, terminal_counter, at);
        self.finish(&awaiting, at, Proof { mac: Mac::default(), tac })?;
        Ok(tac.to_wire())
    }

    pub(super) fn initialize_wallet_load(&mut self, request: &mut Request<'_>) -> Answer {
        let InitializeLoad { wallet, key_index, amount, terminal, .. } = request.data()?;
        let awaiting =
            self.begin(wallet, ecard::LOAD, Initialize { key_index, amount, terminal }, request)?;
        let Awaiting {
            admitted: Admitted { record, ref key, key_version, algorithm, .. },
            balance,
            counter,
            random,
            ..
        } = awaiting;
        let load = awaiting.load();
        let mac1 = load.mac1(&ecard::load_session_key(key, &load));
        self.session.transaction = session::Transaction::AwaitingWallet(awaiting);
        Ok(LoadState {
            balance,
            expiry: record.expiry,
            counter,
            key_version,
            algorithm,
            random,
            mac1,
        }
        .to_wire())
    }

    pub(super) fn credit_wallet_load(
        &mut self,
        CreditLoad { wallet, approval: Approval { at, mac2 } }: CreditLoad,
    ) -> Answer {
        let awaiting = self.resume(wallet, ecard::LOAD)?;
        let (load, admitted) = (awaiting.load(), &awaiting.admitted);
        let session_key = ecard::load_session_key(&admitted.key, &load);
        require(load.mac2(&session_key, at) == mac2, Status::WRONG_MAC)?;
        let tac = load
            .proof(&session_key, &admitted.tac_key, at)
            .ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        self.finish(&awaiting, at, Proof { mac: Mac::default(), tac })?;
        Ok(tac.to_wire())
    }

    /// The card only vouches for its presence: nothing on it changes. The challenge stops a replay.
    pub(super) fn answer_online(&mut self, kind: TransactionType, request: &Request<'_>) -> Answer {
        let OnlineCommand {
            wallet, at, key_index, amount, terminal, platform_random, mac1, ..
        } = request.data()?;
        let admitted = self.wallet(wallet)?.admit(WalletKey::Online, key_index)?;
        let [a, b, c, d, ..] = request.challenge.ok_or(Status::CONDITIONS_NOT_SATISFIED)?.bytes();
        let terms = OnAccount {
            kind: self.chip().wallet_types.on_card(kind),
            amount,
            terminal,
            at,
            card_random: CardRandom([a, b, c, d]),
            platform_random,
        };
        let session_key = terms.session_key(&admitted.key);
        require(terms.mac1(&session_key) == mac1, Status::WRONG_MAC)?;
        admitted.check_date(at)?;
        Ok(OnlineAnswer { mac2: terms.mac2(&session_key), tac: terms.tac(&admitted.tac_key) }
            .to_wire())
    }

    fn begin(
        &self,
        id: WalletId,
        kind: TransactionType,
        terms: Initialize,
        request: &mut Request<'_>,
    ) -> Result<Awaiting, Status> {
        let (wallet, Initialize { key_index, amount, terminal }) = (self.wallet(id)?, terms);
        let (key, counter) = match kind {
            ecard::LOAD => (WalletKey::Load, wallet.online),
            ecard::CANCEL => (WalletKey::Cancel, wallet.offline),
            _ => (WalletKey::Purchase, wallet.offline),
        };
        let (admitted, balance) = (wallet.admit(key, key_index)?, wallet.balance);
        counter.next().ok_or(Status::COUNTER_AT_MAXIMUM)?;
        // A cancel only gives back what the wallet held, so the ceiling does not stop it.
        let is_capped =
            kind == ecard::LOAD && Unit::of_type(admitted.record.wallet_type) == Unit::Fen;
        let ceiling = if is_capped { self.chip().purse_ceiling } else { Amount::MAX };
        let new_balance = match kind {
            ecard::PURCHASE => balance.checked_sub(amount).ok_or(Status::INSUFFICIENT_FUNDS)?,
            _ => balance
                .checked_add(amount)
                .filter(|&new| new <= ceiling)
                .ok_or(Status::CONDITIONS_NOT_SATISFIED)?,
        };
        Ok(Awaiting {
            admitted,
            kind,
            amount,
            terminal,
            balance,
            new_balance,
            counter,
            random: CardRandom(request.random()),
        })
    }

    fn resume(&mut self, id: WalletId, kind: TransactionType) -> Result<Awaiting, Status> {
        let awaiting = match mem::take(&mut self.session.transaction) {
            session::Transaction::AwaitingWallet(awaiting) if awaiting.kind == kind => awaiting,
            _ => return Err(Status::WRONG_STATE),
        };
        require(id.enterprise == awaiting.admitted.record.enterprise, Status::WRONG_ENTERPRISE)?;
        require(id == awaiting.admitted.record.id(), Status::WRONG_SUB_APPLICATION)?;
        Ok(awaiting)
    }

    fn finish(
        &mut self,
        awaiting: &Awaiting,
        at: pboc_core::DateTime,
        proof: Proof,
    ) -> Result<(), Status> {
        let Awaiting { ref admitted, kind, amount, terminal, new_balance, counter, .. } = *awaiting;
        admitted.check_date(at)?;
        let log = LogRecord { counter, limit: Limit::ZERO, amount, kind, terminal, at };
        self.commit_wallet(admitted.record.id(), new_balance, log, proof);
        Ok(())
    }
}
