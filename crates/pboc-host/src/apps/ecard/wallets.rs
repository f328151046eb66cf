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
use crate::store::Tx;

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
    /// the employee's account. Refuses a wallet whose keys another has.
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
    tx.insert_if_new(
        "employees",
        &[("enterprise", &id.enterprise), ("id", &employee), ("name", &holder), ("locked", &false)],
    )?;
    let name = account_name(id.enterprise, &employee, id.sub_application)?;
    let account =
        if unit == Unit::Fen { Some(open_account(tx, now, &name, &holder)?.id) } else { None };
    RegisteredWallet { id: card, wallet: Wallet { employee, ..*wallet }, account }.insert(tx)
}

pub(crate) fn withdraw_wallet(tx: &mut Tx<'_>, serial: Serial, wallet: WalletId) -> Result<()> {
    let card = CardId::of_wallet(serial, wallet);
    let known = RegisteredWallet::find(tx, card)?;
    if known.is_none_or(|known| known.wallet.serial != serial) {
        return Ok(());
    }
    ensure_unused(tx, card)?;
    tx.execute("DELETE FROM wallets WHERE id = ?1", &[&card]).map(drop)
}

fn ensure_unused(tx: &mut Tx<'_>, wallet: CardId) -> Result<()> {
    let sql = "SELECT id FROM balances WHERE id IN (?1, ?2) UNION SELECT wallet FROM account_transactions WHERE wallet = ?1";
    match tx.one::<i64>(sql, &[&wallet, &wallet.counting(Unit::Uses)])? {
        None => Ok(()),
        Some(_) => Err(error!(Input, "the wallet has been used", "该钱包已有交易")),
    }
}
