//! The electronic purse and electronic deposit.

mod offline;
mod online;

use alloc::vec::Vec;

pub(crate) use offline::AwaitingDebit;
pub(crate) use online::AwaitingApproval;
use pboc_core::wire::Wire;
use pboc_core::{Amount, Status};
use pboc_crypto::{Cipher, Key, Mac};
use pboc_proto::chip::Moment;
use pboc_proto::fmcos::{KeyType, Right};
use pboc_proto::purse::{Account, BalanceQuery, Instruction, LogRecord, Proof, Transaction};
use pboc_proto::{Algorithm, Counter, FileId, KeyIndex, KeyVersion, Limit, Sfi, TransactionType};
use serde::{Deserialize, Serialize};

use crate::card::{Answer, Card, Request, require};

/// The space that a purse or a deposit takes in its DF.
pub(crate) const FILE_SIZE: usize = 18;

/// A DF's purse and deposit.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Stored {
    accounts: Vec<AccountFile>,
    /// Of the last transaction only, on either account.
    proof: Option<StoredProof>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct AccountFile {
    account: Account,
    usage: Right,
    tac_key: KeyIndex,
    log: Sfi,
    /// Includes the overdraw limit.
    balance: Amount,
    limit: Limit,
    online: Counter,
    offline: Counter,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct StoredProof {
    pub(crate) kind: TransactionType,
    /// The value that GET TRANSACTION PROVE answers to.
    pub(crate) counter: Counter,
    pub(crate) mac: Mac,
    pub(crate) tac: Mac,
}

/// What an INITIALIZE holds once every check that all transactions share has passed.
#[derive(Clone)]
struct Admitted {
    kind: Transaction,
    file: AccountFile,
    key: Key,
    key_version: KeyVersion,
    algorithm: Algorithm,
    tac_key: Key,
    counter: Counter,
    next_counter: Counter,
}

impl Stored {
    pub(crate) fn account_of(id: FileId) -> Option<Account> {
        Account::ALL.into_iter().find(|account| account.file() == id)
    }

    pub(crate) fn create(&mut self, account: Account, usage: Right, tac_key: KeyIndex, log: Sfi) {
        let (balance, limit, online, offline) = Default::default();
        self.accounts.push(AccountFile {
            account,
            usage,
            tac_key,
            log,
            balance,
            limit,
            online,
            offline,
        });
    }

    pub(crate) fn has_file(&self, id: FileId) -> bool {
        self.accounts.iter().any(|file| file.account.file() == id)
    }

    pub(crate) fn sizes(&self) -> impl Iterator<Item = usize> {
        self.accounts.iter().map(|_| FILE_SIZE)
    }
}

impl StoredProof {
    /// The answer to GET TRANSACTION PROVE.
    pub(crate) fn answer(proof: Option<Self>, kind: TransactionType, counter: Counter) -> Answer {
        let proof = proof.filter(|proof| (proof.kind, proof.counter) == (kind, counter));
        proof.map(|Self { mac, tac, .. }| Proof { mac, tac }.to_wire()).ok_or(Status::NO_PROOF)
    }
}

impl Card {
    pub(crate) fn run_purse(
        &mut self,
        instruction: Instruction,
        request: &mut Request<'_>,
    ) -> Answer {
        match instruction {
            Instruction::Initialize(kind) if kind.is_online() => {
                self.initialize_online(kind, request)
            }
            Instruction::Initialize(kind) => self.initialize_offline(kind, request),
            Instruction::DebitForPurchase => self.debit(request.data()?),
            Instruction::CacheRecord(file, record) => {
                self.cache_record(file, record, &request.command.data)
            }
            Instruction::CreditForLoad => {
                self.complete_online(KeyType::Load, request.data()?, None)
            }
            Instruction::DebitForUnload => {
                self.complete_online(KeyType::Unload, request.data()?, None)
            }
            Instruction::UpdateOverdrawLimit => self.update_limit(request.data()?),
            Instruction::GetBalance(account, query) => self.get_balance(account, query, request),
            Instruction::GetTransactionProve(kind) => {
                StoredProof::answer(self.df().purses.proof, kind, request.data()?)
            }
            Instruction::ChangePin => self.change_pin(&request.command.data),
            Instruction::ReloadPin => self.reload_pin(&request.command.data),
            _ => Err(Status::UNKNOWN_INSTRUCTION),
        }
    }

    fn get_balance(&self, account: Account, query: BalanceQuery, request: &Request<'_>) -> Answer {
        require(
            query == BalanceQuery::Available || self.chip().transit_balances,
            Status::WRONG_P1_P2,
        )?;
        request.no_data()?;
        let AccountFile { balance, limit, .. } =
            self.open_account(account, account == Account::Deposit)?;
        let amount = match query {
            BalanceQuery::Available => Some(balance),
            BalanceQuery::OverdrawLimit => Some(limit.amount()),
            BalanceQuery::Overdrawn => limit.amount().checked_sub(balance),
            BalanceQuery::Own => balance.checked_sub(limit.amount()),
        };
        Ok(amount.unwrap_or_default().to_wire())
    }

    fn open_account(&self, account: Account, needs_pin: bool) -> Result<AccountFile, Status> {
        let file = self.df().purses.accounts.iter().find(|file| file.account == account);
        let file = *file.ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        self.check_right(file.usage)?;
        // Transit cards have no PIN, and load without one.
        require(
            !needs_pin || self.session.pin_verified || !self.has_pin(),
            Status::SECURITY_NOT_SATISFIED,
        )?;
        Ok(file)
    }

    fn admit_transaction(&self, kind: Transaction, index: KeyIndex) -> Result<Admitted, Status> {
        let file = self.open_account(kind.account(), kind.needs_pin())?;
        let df = self.session.df;
        let slot = self.find_key(df, key_type(kind), index).ok_or(Status::UNKNOWN_KEY_INDEX)?;
        let tac_key = self.tac_key(file.tac_key, self.stored(slot)?.secret.cipher)?;
        let key = self.use_key(slot)?;
        let (key_version, algorithm) = self.stored(slot)?.version();
        let counter = if kind.is_online() { file.online } else { file.offline };
        let next_counter = counter.next().ok_or(Status::COUNTER_AT_MAXIMUM)?;
        Ok(Admitted { kind, file, key, key_version, algorithm, tac_key, counter, next_counter })
    }

    /// The account's TAC key. A toll card has one in each cipher, and takes that of the transaction.
    fn tac_key(&self, index: KeyIndex, cipher: Cipher) -> Result<Key, Status> {
        let slot = self.find_any_key(self.session.df, KeyType::Tac, index);
        let named = self.stored(slot.ok_or(Status::UNKNOWN_KEY_INDEX)?)?;
        if named.secret.cipher == cipher {
            return named.secret.key();
        }
        let mut keys = self.key_file()?.keys.iter();
        let twin = keys.find(|key| key.kind == KeyType::Tac && key.secret.cipher == cipher);
        twin.unwrap_or(named).secret.key()
    }

    fn is_log(&self, file: Sfi) -> bool {
        let of_an_account = self.df().purses.accounts.iter().any(|account| account.log == file);
        of_an_account || self.load_log() == Some(file)
    }

    /// The chip's log of loads, if this application has the file.
    fn load_log(&self) -> Option<Sfi> {
        let sfi = self.chip().load_log?;
        self.df().file(sfi)?.is_cyclic().then_some(sfi)
    }

    /// The one place where money moves. Balance, counter, proof and log change together.
    fn commit(
        &mut self,
        admitted: &Admitted,
        balance: Amount,
        limit: Limit,
        log: LogRecord,
        proof: Proof,
    ) {
        let counter_at = |moment| {
            if moment == Moment::Before { admitted.counter } else { admitted.next_counter }
        };
        let log = LogRecord { counter: counter_at(self.chip().log_counter), ..log }.to_wire();
        let counter = counter_at(self.chip().proof_counter);
        let log_file = match (admitted.kind, self.load_log()) {
            (Transaction::Load(_), Some(file)) => file,
            _ => admitted.file.log,
        };
        if self.chip().pin_per_transaction && self.session.pin_verified {
            self.session.pin_verified = false;
            self.session.set_state(0);
        }

        let df = self.df_mut();
        for file in
            df.purses.accounts.iter_mut().filter(|file| file.account == admitted.file.account)
        {
            (file.balance, file.limit) = (balance, limit);
            *if admitted.kind.is_online() { &mut file.online } else { &mut file.offline } =
                admitted.next_counter;
        }
        df.purses.proof = Some(StoredProof {
            kind: admitted.kind.code(),
            counter,
            mac: proof.mac,
            tac: proof.tac,
        });
        df.log(log_file, log);
    }
}

fn key_type(kind: Transaction) -> KeyType {
    match kind {
        Transaction::Load(_) => KeyType::Load,
        Transaction::Unload => KeyType::Unload,
        Transaction::UpdateLimit => KeyType::Update,
        _ => KeyType::Purchase,
    }
}

#[cfg(test)]
mod tests {
    use pboc_core::hex::decode;

    use super::*;

    #[test]
    fn a_counter_at_its_maximum_ends_its_transactions_only() {
        let mut card = Card::blank(Default::default());
        let send = |card: &mut Card, command| {
            let answer = card.respond(&decode(command).unwrap(), &mut |_: &mut [u8]| ());
            Status::from_bytes(*answer.last_chunk().unwrap())
        };
        let (load, purchase) =
            ("80500002 0B 00 00000000 000000000001", "80500102 0B 00 00000000 000000000001");
        for command in [
            "80D40100 0D 34 F0F0 0000 1122334455667788",
            "80D40100 0D 3E F0F0 0000 1122334455667788",
            "80D40100 0D 3F F0F0 0000 1122334455667788",
            "80E00002 07 2F 0208 F0 00 FF18",
        ] {
            assert_eq!(send(&mut card, command), Status::OK);
        }
        for (online, offline, expected) in
            [(0xFFFE, 0xFFFF, [0x9000, 0x9402]), (0xFFFF, 0xFFFE, [0x9402, 0x9000])]
        {
            let file = &mut card.df_mut().purses.accounts[0];
            (file.online, file.offline) = (Counter(online), Counter(offline));
            assert_eq!([send(&mut card, load), send(&mut card, purchase)], expected.map(Status));
        }
    }
}
