//! Entering wallets with their employees and accounts, and who may use one.

use pboc_core::DateTime;
use pboc_proto::ecard::{EnterpriseId, SubApplication, Unit, WalletId};
use pboc_proto::issuer::Decline;
use pboc_proto::purse::Online;
use pboc_proto::{Serial, TerminalId};

use crate::books::open_account;
use crate::error::{Result, error};
use crate::names;
use crate::register::{Caller, CardId, RegisteredWallet, Wallet};
use crate::scheme::Host;
use crate::store::{Param, Tx};

/// Any reason for which a wallet's holder may not transact.
pub(super) fn vet_holder(
    tx: &mut Tx<'_>,
    now: DateTime,
    wallet: &Wallet,
) -> Result<Option<Decline>> {
    // By the registered serial number: the keys do not cover all of the one in a request.
    let card = CardId::of(wallet.serial);
    if card.is_hotlisted(tx)? {
        return Ok(Some(Decline::Hotlisted));
    }
    let sql = "SELECT locked FROM employees WHERE enterprise = ?1 AND id = ?2";
    if tx.one(sql, &[&wallet.id.enterprise, &wallet.employee])? == Some(true) {
        return Ok(Some(Decline::Locked));
    }
    let expiry = card.find(tx)?.and_then(|card| card.expiry);
    Ok(expiry.is_some_and(|last| now.date() > last).then_some(Decline::Expired))
}

/// The name of the account behind a wallet. It is the employee's, and so outlives a lost card.
pub(super) fn account_name(
    enterprise: EnterpriseId,
    employee: &str,
    wallet: SubApplication,
) -> Result<String> {
    names::id(&format!("{enterprise}.{}.{wallet}", names::id(employee)?))
}

/// Whether a terminal may deal with an enterprise. The operator may also use one that is not
/// registered at all, which the audit then lists.
pub(super) fn serves(
    tx: &mut Tx<'_>,
    caller: Caller,
    terminal: TerminalId,
    enterprise: EnterpriseId,
) -> Result<bool> {
    let sql = "SELECT enterprise FROM terminals LEFT JOIN enterprise_terminals ON terminal = id WHERE id = ?1";
    Ok(tx
        .one::<Option<EnterpriseId>>(sql, &[&terminal])?
        .map_or(caller.is_operator(), |own| own == Some(enterprise)))
}

/// Any reason to refuse a wallet's load.
pub(crate) fn vet_load(
    tx: &mut Tx<'_>,
    now: DateTime,
    caller: Caller,
    card: CardId,
    wallet: WalletId,
    terms: &Online,
) -> Result<Option<Decline>> {
    if !serves(tx, caller, terms.terminal, wallet.enterprise)? {
        return Ok(Some(Decline::WrongEnterprise));
    }
    if terms.new_balance().is_none() {
        return Ok(Some(Decline::OverCeiling));
    }
    match RegisteredWallet::find(tx, card)? {
        Some(known) => vet_holder(tx, now, &known.wallet),
        None => Ok((!caller.is_operator()).then_some(Decline::UnknownCard)),
    }
}

impl Host {
    /// Enters a wallet before it is written to a registered card, with its employee and, for money,
    /// the employee's account. Refuses a wallet whose keys another has, and an employee id that is
    /// another person's.
    pub fn register_wallet(&self, wallet: &Wallet) -> Result<()> {
        self.ensure_enterprise(wallet.id.enterprise)?;
        self.store().write(|tx| enter_wallet(tx, self.now(), wallet))
    }

    /// Takes back the registration of a wallet that could not be written. Refuses once anything has
    /// been booked for it.
    pub fn unregister_wallet(&self, serial: Serial, wallet: WalletId) -> Result<()> {
        self.store().write(|tx| withdraw_wallet(tx, serial, wallet))
    }
}

pub(crate) fn enter_wallet(tx: &mut Tx<'_>, now: DateTime, wallet: &Wallet) -> Result<()> {
    let Wallet { serial, id, unit, .. } = *wallet;
    let card = CardId::of_wallet(serial, id);
    let employee = names::id(&wallet.employee)?;
    let holder = CardId::of(serial).registered(tx)?.holder;
    if let Some(known) = RegisteredWallet::find(tx, card)? {
        let other = known.wallet.serial;
        return Err(error!(
            Input,
            "wallet {id} of card {serial} would have the keys of card {other}'s: only the last 14 digits make them",
            "卡 {serial} 的钱包 {id} 的密钥将与卡 {other} 相同：密钥只由末 14 位数字分散"
        ));
    }
    ensure_unused(tx, card)?;
    enter_employee(tx, id.enterprise, &employee, &holder)?;
    let name = account_name(id.enterprise, &employee, id.sub_application)?;
    let account =
        if unit == Unit::Fen { Some(open_account(tx, now, &name, &holder)?.id) } else { None };
    RegisteredWallet { id: card, wallet: Wallet { employee, ..*wallet }, account }.insert(tx)
}

/// One person may have several cards, as when one is replaced. A card with no name is taken to be
/// the employee's.
fn enter_employee(tx: &mut Tx<'_>, enterprise: EnterpriseId, id: &str, holder: &str) -> Result<()> {
    let sql = "SELECT name FROM employees WHERE enterprise = ?1 AND id = ?2";
    let known: String = tx.one(sql, &[&enterprise, &id])?.unwrap_or_default();
    if known.is_empty() {
        let row: [(_, &dyn Param); 4] =
            [("enterprise", &enterprise), ("id", &id), ("name", &holder), ("locked", &false)];
        let name_it = "ON CONFLICT (enterprise, id) DO UPDATE SET name = excluded.name";
        return tx.insert_then("employees", &row, name_it).map(drop);
    }
    let letters = |name: &str| name.split_whitespace().collect::<String>().to_lowercase();
    if !holder.is_empty() && letters(holder) != letters(&known) {
        return Err(error!(
            Input,
            "employee id {id} belongs to {known}, and two people would share one account: give {holder} another id",
            "工号 {id} 属于{known}，两人会共用一个账户：请为{holder}另设工号"
        ));
    }
    Ok(())
}

pub(crate) fn withdraw_wallet(tx: &mut Tx<'_>, serial: Serial, wallet: WalletId) -> Result<()> {
    let card = CardId::of_wallet(serial, wallet);
    let Some(known) = RegisteredWallet::find(tx, card)? else { return Ok(()) };
    if known.wallet.serial != serial {
        return Ok(());
    }
    ensure_unused(tx, card)?;
    tx.execute("DELETE FROM wallets WHERE id = ?1", &[&card])?;
    // The account goes with its last wallet, unless it has had money or a deposit draws on it.
    let unused_account = "DELETE FROM accounts WHERE id = ?1
        AND NOT EXISTS (SELECT 1 FROM wallets WHERE account = ?1)
        AND NOT EXISTS (SELECT 1 FROM cards WHERE account = ?1)
        AND NOT EXISTS (SELECT 1 FROM balances WHERE id = ?1 AND book = 'account')";
    if let Some(account) = known.account {
        tx.execute(unused_account, &[&account])?;
    }
    withdraw_employee(tx, wallet.enterprise, &known.wallet.employee)
}

/// Frees the id of an employee who has no wallet and no account left, and is not locked.
fn withdraw_employee(tx: &mut Tx<'_>, enterprise: EnterpriseId, id: &str) -> Result<()> {
    if !RegisteredWallet::of_employee(tx, enterprise, id)?.is_empty() {
        return Ok(());
    }
    for index in 0..=u8::MAX {
        let name = account_name(enterprise, id, SubApplication(index))?;
        if tx.exists("SELECT id FROM accounts WHERE name = ?1", &[&name])? {
            return Ok(());
        }
    }
    let sql = "DELETE FROM employees WHERE enterprise = ?1 AND id = ?2 AND locked = 0";
    tx.execute(sql, &[&enterprise, &id]).map(drop)
}

fn ensure_unused(tx: &mut Tx<'_>, wallet: CardId) -> Result<()> {
    let sql = "SELECT id FROM balances WHERE id IN (?1, ?2) UNION SELECT wallet FROM account_transactions WHERE wallet = ?1";
    match tx.one::<i64>(sql, &[&wallet, &wallet.counting(Unit::Uses)])? {
        None => Ok(()),
        Some(_) => Err(error!(Input, "the wallet has been used", "该钱包已有交易")),
    }
}
