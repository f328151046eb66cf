//! The online purchase (7.3) and cancel (7.5), which move an employee's account on the platform.

use pboc_core::{Amount, DateTime, Total};
use pboc_crypto::Mac;
use pboc_proto::ecard::{
    self, AccountApproval, AccountRequest, OnAccount, Trace, TypeCodes, WalletKey,
};
use pboc_proto::issuer::{Decline, Doubt, Verdict};
use pboc_proto::{CardRandom, TerminalId, TransactionType};

use super::wallets::{serves, vet_holder};
use crate::books::{
    Account, Auditor, Book, Cause, Decision, Entry, Exception, Purpose, TransactionId,
};
use crate::error::{Result, error};
use crate::keys::random;
use crate::register::{Caller, CardId, RegisteredWallet};
use crate::scheme::Host;
use crate::store::{FromRow, Row, Tx, stored_enum};

stored_enum! {
    enum State {
        /// MAC1 has been given. Nothing is held: the money is checked again when the card answers.
        Approved = "approved",
        Done = "done",
        /// It can never be done.
        Void = "void",
    }
}

/// A row of `account_transactions`.
struct Transaction {
    number: i64,
    wallet: CardId,
    random: CardRandom,
    kind: TransactionType,
    amount: Amount,
    terminal: TerminalId,
    trace: Trace,
    platform_random: CardRandom,
    approved: DateTime,
    state: State,
    purchase: Option<i64>,
    doubt: Option<Doubt>,
}

const SELECT: &str = "SELECT id, wallet, random, type, amount, terminal, trace, platform_random,
    approved, state, purchase, doubt FROM account_transactions";

impl Host {
    /// 7.3 and 7.5, step 6.
    pub(crate) fn authorise_on_account(
        &self,
        caller: Caller,
        request: &AccountRequest,
    ) -> Result<AccountApproval> {
        caller.acts_for(request.terminal)?;
        let (keys, now, platform_random) = (self.keys()?, self.now(), CardRandom(random()?));
        let codes = self.type_codes(request.wallet.enterprise)?;
        let (known, transaction, balance) = self.store().write(|tx| {
            let (known, account) = holder(tx, caller, request)?;
            let earlier = Transaction::find(tx, known.id, request.random)?;
            let mut transaction = match earlier {
                Some(earlier) if earlier.is(request) && earlier.state == State::Approved => earlier,
                Some(_) => return Err(Decline::Replayed.into()),
                None => Transaction::new(
                    tx.next_id("account_transactions")?,
                    known.id,
                    request,
                    platform_random,
                    now,
                ),
            };
            let balance = transaction.vet(tx, now, &known, account)??;
            transaction.save(tx).map(|()| (known, transaction, balance))
        })?;
        let terms = transaction.terms(codes);
        let key = keys.wallet_key(
            request.serial,
            request.wallet,
            known.wallet.key_version,
            WalletKey::Online,
        )?;
        Ok(AccountApproval::new(
            terms.at,
            terms.platform_random,
            terms.mac1(&terms.session_key(&key)),
            balance,
        ))
    }

    /// Steps 12 and 13. MAC2 ties the answer to one approval, so each is paid once.
    pub(crate) fn report_on_account(
        &self,
        caller: Caller,
        request: &AccountRequest,
        [mac2, tac]: [Mac; 2],
        doubt: Option<Doubt>,
    ) -> Result<()> {
        caller.acts_for(request.terminal)?;
        let (keys, now) = (self.keys()?, self.now());
        let codes = self.type_codes(request.wallet.enterprise)?;
        // A refusal is committed too, so that a repeat of the report cannot succeed later.
        self.store()
            .write(|tx| {
                let (known, account) = holder(tx, caller, request)?;
                let found = Transaction::find(tx, known.id, request.random)?
                    .filter(|found| found.is(request));
                let mut transaction = found.ok_or(Decline::WrongProof)?;
                let key = |key| {
                    keys.wallet_key(request.serial, request.wallet, known.wallet.key_version, key)
                };
                let terms = transaction.terms(codes);
                let genuine = (terms.mac2(&terms.session_key(&key(WalletKey::Online)?)) == mac2)
                    & (terms.tac(&key(WalletKey::Tac)?) == tac);
                let verdict = match (transaction.state, doubt) {
                    (State::Done, Some(_)) if genuine => {
                        // A till's file may come again after the operator has decided.
                        let decided = "SELECT id FROM decisions WHERE exception = ?1";
                        if !tx.exists(decided, &[&transaction.id().to_string()])? {
                            transaction.doubt = doubt;
                        }
                        Ok(())
                    }
                    (State::Approved | State::Void, Some(_)) => {
                        transaction.change(tx, now, account, State::Void).map(Ok)?
                    }
                    _ if !genuine => return Err(Decline::WrongProof.into()),
                    (State::Done, _) => Ok(()),
                    (State::Void, None) => Err(Decline::Replayed),
                    (State::Approved, None) => {
                        let verdict = transaction.vet(tx, now, &known, account)?.map(drop);
                        transaction.change(
                            tx,
                            now,
                            account,
                            if verdict.is_ok() { State::Done } else { State::Void },
                        )?;
                        verdict
                    }
                };
                transaction.save(tx).map(|()| verdict)
            })?
            .map_err(Into::into)
    }

    /// Books a transaction that took place, if a restore has lost it. Only the platform can have
    /// made MAC1, so the account is not checked again.
    pub(crate) fn take_account_again(
        &self,
        caller: Caller,
        request: &AccountRequest,
        approval: &AccountApproval,
        answer: [Mac; 2],
    ) -> Result<Verdict> {
        caller.acts_for(request.terminal)?;
        let (keys, now) = (self.keys()?, self.now());
        let codes = self.type_codes(request.wallet.enterprise)?;
        self.store().write(|tx| {
            let (known, account) = holder(tx, caller, request)?;
            let number = tx.next_id("account_transactions")?;
            let claimed = Transaction::new(number, known.id, request, approval.random, approval.at);
            let key = |key| {
                keys.wallet_key(request.serial, request.wallet, known.wallet.key_version, key)
            };
            let terms = claimed.terms(codes);
            let session = terms.session_key(&key(WalletKey::Online)?);
            if terms.mac1(&session) != approval.mac1 {
                return Err(Decline::WrongMac.into());
            }
            if [terms.mac2(&session), terms.tac(&key(WalletKey::Tac)?)] != answer {
                return Err(Decline::WrongProof.into());
            }
            let mut transaction = match Transaction::find(tx, known.id, request.random)? {
                None => claimed,
                Some(found) if !found.is(request) => return Err(Decline::Replayed.into()),
                Some(found) if found.state != State::Approved => return Ok(Verdict::Duplicate),
                // This ledger may simply never have had its report, so it meets a report's checks.
                Some(mut found) => {
                    found.vet(tx, now, &known, account)??;
                    found
                }
            };
            if transaction.kind == ecard::ONLINE_CANCEL {
                let purchase = transaction.cancellable(tx)?.ok_or(Decline::NothingToCancel)?;
                transaction.purchase = Some(purchase);
            }
            transaction.change(tx, now, account, State::Done)?;
            transaction.save(tx)?;
            Ok(Verdict::Accepted)
        })
    }
}

/// The terminal is checked first, so that another enterprise's learns nothing of the card.
fn holder(
    tx: &mut Tx<'_>,
    caller: Caller,
    request: &AccountRequest,
) -> Result<(RegisteredWallet, Account)> {
    if !serves(tx, caller, request.terminal, request.wallet.enterprise)? {
        return Err(Decline::WrongEnterprise.into());
    }
    let known = RegisteredWallet::find(tx, CardId::of_wallet(request.serial, request.wallet))?
        .ok_or(Decline::UnknownCard)?;
    let account = known
        .account
        .filter(|_| [ecard::ONLINE_PURCHASE, ecard::ONLINE_CANCEL].contains(&request.kind));
    Ok((known, Account::of_holder(account.ok_or(Decline::Malformed)?)))
}

impl Transaction {
    fn new(
        number: i64,
        wallet: CardId,
        request: &AccountRequest,
        platform_random: CardRandom,
        approved: DateTime,
    ) -> Self {
        let AccountRequest { kind, amount, terminal, trace, random, .. } = *request;
        Self {
            number,
            wallet,
            random,
            kind,
            amount,
            terminal,
            trace,
            platform_random,
            approved,
            state: State::Approved,
            purchase: None,
            doubt: None,
        }
    }

    fn find(tx: &mut Tx<'_>, wallet: CardId, random: CardRandom) -> Result<Option<Self>> {
        tx.one(&format!("{SELECT} WHERE wallet = ?1 AND random = ?2"), &[&wallet, &random])
    }

    fn is(&self, request: &AccountRequest) -> bool {
        (self.kind, self.amount, self.terminal, self.trace)
            == (request.kind, request.amount, request.terminal, request.trace)
    }

    /// As the card has them in its MACs.
    fn terms(&self, codes: TypeCodes) -> OnAccount {
        let Self { kind, amount, terminal, random, platform_random, approved, .. } = *self;
        let kind = codes.on_card(kind);
        OnAccount { kind, amount, terminal, at: approved, card_random: random, platform_random }
    }

    fn id(&self) -> TransactionId {
        TransactionId::Account(self.number)
    }

    /// The account's balance after the transaction, or the reason to refuse it.
    fn vet(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        known: &RegisteredWallet,
        account: Account,
    ) -> Result<Result<Amount, Decline>> {
        if let Some(decline) = vet_holder(tx, now, &known.wallet)? {
            return Ok(Err(decline));
        }
        let balance = account.balance(tx)?;
        let after = if self.kind == ecard::ONLINE_CANCEL {
            self.purchase = self.cancellable(tx)?;
            self.purchase.map(|_| balance + self.amount).ok_or(Decline::NothingToCancel)
        } else {
            Some(balance - self.amount)
                .filter(|&after| after >= Total::ZERO)
                .ok_or(Decline::InsufficientFunds)
        };
        Ok(after.map(|after| after.fen().max(0).try_into().map_or(Amount::MAX, Amount::from_fen)))
    }

    /// The terminal's latest purchase with this number, if it has this amount and stands.
    fn cancellable(&self, tx: &mut Tx<'_>) -> Result<Option<i64>> {
        let sql = format!(
            "{SELECT} WHERE wallet = ?1 AND terminal = ?2 AND trace = ?3 AND type = ?4 AND state = 'done' ORDER BY id DESC LIMIT 1"
        );
        let purchase: Option<Self> =
            tx.one(&sql, &[&self.wallet, &self.terminal, &self.trace, &ecard::ONLINE_PURCHASE])?;
        let Some(purchase) = purchase.filter(|purchase| purchase.amount == self.amount) else {
            return Ok(None);
        };
        Ok(purchase.is_whole(tx)?.then_some(purchase.number))
    }

    /// Whether none of it has been given back.
    fn is_whole(&self, tx: &mut Tx<'_>) -> Result<bool> {
        let sql = "SELECT id FROM refunds WHERE card = ?1 AND sale = ?2";
        Ok(!self.is_cancelled(tx)? && !tx.exists(sql, &[&self.wallet, &self.id().to_string()])?)
    }

    fn is_cancelled(&self, tx: &mut Tx<'_>) -> Result<bool> {
        let sql = "SELECT id FROM account_transactions WHERE wallet = ?1 AND purchase = ?2 AND state = 'done'";
        Ok(tx.one::<i64>(sql, &[&self.wallet, &self.number])?.is_some())
    }

    /// Moves the money if the transaction becomes done, or stops being so.
    fn change(
        &mut self,
        tx: &mut Tx<'_>,
        now: DateTime,
        account: Account,
        state: State,
    ) -> Result<()> {
        let direction = i64::from(state == State::Done) - i64::from(self.state == State::Done);
        let sales = if self.kind == ecard::ONLINE_CANCEL { -direction } else { direction };
        self.state = state;
        if sales == 0 {
            return Ok(());
        }
        let to = Account::of_terminal(Book::Sales, self.terminal);
        let sale = Entry { purpose: Purpose::Purchase, from: account, to, amount: self.amount };
        let entry =
            if sales > 0 { sale } else { Entry { purpose: Purpose::Cancel, ..sale.reversed() } };
        let note = format!("terminal {}, number {}", self.terminal, self.trace);
        entry.post_sale(tx, now, self.approved, &note)
    }

    fn save(&self, tx: &mut Tx<'_>) -> Result<()> {
        tx.insert_then(
            "account_transactions",
            &[
                ("id", &self.number),
                ("wallet", &self.wallet),
                ("random", &self.random),
                ("type", &self.kind),
                ("amount", &self.amount),
                ("terminal", &self.terminal),
                ("trace", &self.trace),
                ("platform_random", &self.platform_random),
                ("approved", &self.approved),
                ("state", &self.state),
                ("purchase", &self.purchase),
                ("doubt", &self.doubt),
            ],
            "ON CONFLICT (id) DO UPDATE
             SET state = excluded.state, purchase = excluded.purchase, doubt = excluded.doubt",
        )
        .map(drop)
    }
}

impl FromRow for Transaction {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok(Self {
            number: row.get("id")?,
            kind: row.get("type")?,
            wallet: row.get("wallet")?,
            random: row.get("random")?,
            amount: row.get("amount")?,
            terminal: row.get("terminal")?,
            trace: row.get("trace")?,
            platform_random: row.get("platform_random")?,
            approved: row.get("approved")?,
            state: row.get("state")?,
            purchase: row.get("purchase")?,
            doubt: row.get("doubt")?,
        })
    }
}

/// An online purchase that stands.
pub(crate) struct AccountSale {
    pub(crate) wallet: CardId,
    /// Tells it from the wallet's other sales, in the table of refunds.
    pub(crate) name: String,
    pub(crate) account: Account,
    pub(crate) terminal: TerminalId,
    pub(crate) trace: Trace,
    pub(crate) at: DateTime,
    pub(crate) amount: Amount,
}

/// A wallet's, oldest first.
pub(crate) fn account_sales(tx: &mut Tx<'_>, wallet: CardId) -> Result<Vec<AccountSale>> {
    if !wallet.is_wallet() {
        return Ok(Vec::new());
    }
    let account = RegisteredWallet::find(tx, wallet)?.and_then(|known| known.account);
    let Some(account) = account.map(Account::of_holder) else { return Ok(Vec::new()) };
    let sql = format!("{SELECT} WHERE wallet = ?1 AND type = ?2 AND state = 'done' ORDER BY id");
    let mut sales = Vec::new();
    for sale in tx.all::<Transaction>(&sql, &[&wallet, &ecard::ONLINE_PURCHASE])? {
        if !sale.is_cancelled(tx)? {
            let Transaction { terminal, trace, approved: at, amount, .. } = sale;
            let name = sale.id().to_string();
            sales.push(AccountSale { wallet, name, account, terminal, trace, at, amount });
        }
    }
    Ok(sales)
}

/// Lists the transactions that moved money although their terminal never learnt of it.
pub(super) fn audit(tx: &mut Tx<'_>, auditor: &mut Auditor) -> Result<()> {
    for transaction in
        tx.all::<Transaction>(&format!("{SELECT} WHERE doubt IS NOT NULL ORDER BY id"), &[])?
    {
        let Some(doubt) = transaction.doubt else { continue };
        let exception = Exception::new(
            transaction.id(),
            Cause::Unconfirmed { transaction: transaction.kind, doubt },
        );
        let (terminal, amount) = (Some(transaction.terminal), Some(transaction.amount.into()));
        auditor.raise(Some(transaction.wallet), Exception { terminal, amount, ..exception });
    }
    Ok(())
}

/// `Done` lets such a transaction stand, and `NotDone` takes it back.
pub(super) fn settle(
    tx: &mut Tx<'_>,
    now: DateTime,
    id: TransactionId,
    decision: Decision,
) -> Result<bool> {
    let TransactionId::Account(number) = id else { return Ok(false) };
    let found: Option<Transaction> =
        tx.one(&format!("{SELECT} WHERE id = ?1 AND doubt IS NOT NULL"), &[&number])?;
    let Some(mut transaction) = found else { return Ok(false) };
    let account = RegisteredWallet::find(tx, transaction.wallet)?.and_then(|known| known.account);
    if let (Decision::NotDone, Some(account)) = (decision, account) {
        if !transaction.is_whole(tx)? {
            return Err(error!(
                Input,
                "{id} has been cancelled already, or refunded", "{id} 已被撤销或已退款"
            ));
        }
        transaction.change(tx, now, Account::of_holder(account), State::Void)?;
    }
    Transaction { doubt: None, ..transaction }.save(tx).map(|()| true)
}
