//! China Mobile's E-Card Pass: several enterprises' wallets in one application.

mod manage;
mod transactions;

use alloc::vec::Vec;

use pboc_core::wire::Wire;
use pboc_core::{Amount, DateTime, Status, hex};
use pboc_crypto::Key;
use pboc_proto::chip::Moment;
use pboc_proto::ecard::{
    self, Instruction, KEY_INDEX, ProofQuery, WalletId, WalletKey, WalletLogRecord, WalletRecord,
};
use pboc_proto::purse::{LOG_FILE, LogRecord, Proof};
use pboc_proto::{Algorithm, Counter, KeyIndex, KeyVersion, Limit, TerminalId};
use serde::{Deserialize, Serialize};
pub(crate) use transactions::Awaiting;

use crate::card::{Answer, Card, Request, require};
use crate::memory::Secret;
use crate::purse::StoredProof;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Wallet {
    id: WalletId,
    /// A [`WalletRecord`].
    #[serde(with = "hex")]
    record: [u8; WalletRecord::LEN],
    limit: Limit,
    /// Includes the overdraw limit.
    balance: Amount,
    /// Purchases and cancels move the first, and loads the second.
    offline: Counter,
    online: Counter,
    keys: Vec<StoredKey>,
    proof: Option<StoredProof>,
    /// The last purchase, until it is cancelled.
    cancellable: Option<(Counter, Amount, TerminalId)>,
    /// The last moment for that, on a card whose cancels expire.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    cancel_by: Option<DateTime>,
}

#[derive(Clone, Serialize, Deserialize)]
struct StoredKey {
    kind: WalletKey,
    version: KeyVersion,
    secret: Secret,
}

/// What a transaction holds once every check that they all share has passed.
#[derive(Clone)]
struct Admitted {
    record: WalletRecord,
    key: Key,
    key_version: KeyVersion,
    algorithm: Algorithm,
    tac_key: Key,
}

impl Wallet {
    fn is_too_late_to_cancel(&self, at: DateTime) -> bool {
        self.cancel_by.is_some_and(|last| at > last)
    }

    fn record(&self) -> Result<WalletRecord, Status> {
        WalletRecord::from_wire(&self.record).ok_or(Status::MEMORY_FAILURE)
    }

    fn key(&self, kind: WalletKey) -> Result<(KeyVersion, Key), Status> {
        let stored =
            self.keys.iter().find(|key| key.kind == kind).ok_or(Status::UNKNOWN_KEY_INDEX)?;
        Ok((stored.version, stored.secret.key()?))
    }

    fn admit(&self, kind: WalletKey, index: KeyIndex) -> Result<Admitted, Status> {
        let record = self.record()?;
        require(record.lock == 0, Status::CONDITIONS_NOT_SATISFIED)?;
        require(index == KEY_INDEX, Status::UNKNOWN_KEY_INDEX)?;
        let ((key_version, key), (_, tac_key)) = (self.key(kind)?, self.key(WalletKey::Tac)?);
        Ok(Admitted { record, algorithm: Algorithm::of(key.cipher()), key, key_version, tac_key })
    }
}

impl Admitted {
    /// The card has no clock, so it learns the date only in the command that a MAC covers.
    fn check_date(&self, at: DateTime) -> Result<(), Status> {
        require(at.date() <= self.record.expiry, Status::CONDITIONS_NOT_SATISFIED)
    }
}

impl Card {
    /// A PSAM for this application has its name too, so the wallets are what tell the two apart.
    pub(crate) fn recognise_ecard(&self, header: [u8; 4]) -> Result<Option<Instruction>, Status> {
        let df = self.df();
        let is_first_wallet =
            || df.name == ecard::AID && header == Instruction::CreateWallet.command().header();
        if df.wallets.is_empty() && !is_first_wallet() {
            return Ok(None);
        }
        Instruction::parse(header, self.chip().online_cancel_ins)
    }

    pub(crate) fn run_ecard(
        &mut self,
        instruction: Instruction,
        request: &mut Request<'_>,
    ) -> Answer {
        match instruction {
            Instruction::GetBalance | Instruction::ReadWallet | Instruction::FindWallet
                if self.chip().no_wallet_enquiries =>
            {
                Err(Status::UNKNOWN_INSTRUCTION)
            }
            Instruction::InitializePurchase => self.initialize_wallet_purchase(request),
            Instruction::DebitForPurchase => self.debit_wallet(request.data()?),
            Instruction::InitializeCancel => self.initialize_cancel(request),
            Instruction::CreditForCancel => self.credit_for_cancel(request.data()?),
            Instruction::OnlinePurchase => self.answer_online(ecard::ONLINE_PURCHASE, request),
            Instruction::OnlineCancel { .. } => self.answer_online(ecard::ONLINE_CANCEL, request),
            Instruction::InitializeLoad => self.initialize_wallet_load(request),
            Instruction::CreditForLoad => self.credit_wallet_load(request.data()?),
            Instruction::GetTransactionProve(kind) => {
                let ProofQuery { wallet, counter } = request.data()?;
                StoredProof::answer(self.wallet(wallet)?.proof, kind, counter)
            }
            Instruction::GetBalance => Ok(self.wallet(request.data()?)?.balance.to_wire()),
            Instruction::ReadWallet => Ok(self.wallet(request.data()?)?.record.to_vec()),
            Instruction::FindWallet => self.find_wallet(request.data()?),
            Instruction::UpdateWallet => self.update_wallet(request),
            Instruction::CreateWallet => self.create_wallet(request),
            Instruction::WriteKey => self.write_wallet_key(request),
            _ => Err(Status::UNKNOWN_INSTRUCTION),
        }
    }

    fn wallet(&self, id: WalletId) -> Result<&Wallet, Status> {
        let wallets = || self.df().wallets.iter();
        require(
            wallets().any(|wallet| wallet.id.enterprise == id.enterprise),
            Status::WRONG_ENTERPRISE,
        )?;
        wallets().find(|wallet| wallet.id == id).ok_or(Status::WRONG_SUB_APPLICATION)
    }

    fn edit_wallet(&mut self, id: WalletId, edit: impl FnOnce(&mut Wallet)) {
        if let Some(wallet) = self.df_mut().wallets.iter_mut().find(|wallet| wallet.id == id) {
            edit(wallet);
        }
    }

    /// The one place where a wallet's money moves. `log` has the counter from before, which
    /// INITIALIZE has found to be below its maximum.
    fn commit_wallet(
        &mut self,
        id: WalletId,
        balance: Amount,
        log: LogRecord,
        Proof { mac, tac }: Proof,
    ) {
        let LogRecord { kind, counter: before, amount, terminal, at, .. } = log;
        let after = before.next().unwrap_or(before);
        let counter_at = |moment| if moment == Moment::Before { before } else { after };
        let (proved, logged) =
            (counter_at(self.chip().proof_counter), counter_at(self.chip().log_counter));
        let code = self.chip().wallet_types.on_card(kind);
        let cancel_by =
            self.chip().cancel_within_seconds.and_then(|seconds| at.plus_seconds(seconds.into()));
        // The card has no clock, so each transaction tells all its wallets the time.
        for wallet in &mut self.df_mut().wallets {
            if wallet.is_too_late_to_cancel(at) {
                wallet.cancellable = None;
            }
        }
        let mut limit = Limit::ZERO;
        self.edit_wallet(id, |wallet| {
            (wallet.balance, limit) = (balance, wallet.limit);
            wallet.proof = Some(StoredProof { kind: code, counter: proved, mac, tac });
            if kind == ecard::LOAD {
                wallet.online = after;
            } else {
                wallet.offline = after;
                wallet.cancellable =
                    (kind == ecard::PURCHASE).then_some((before, amount, terminal));
                wallet.cancel_by = cancel_by;
            }
        });
        let record = WalletLogRecord {
            transaction: LogRecord { kind: code, counter: logged, limit, ..log },
            wallet: id,
        };
        self.df_mut().log(LOG_FILE, record.to_wire());
    }
}
