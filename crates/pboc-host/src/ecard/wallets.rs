//! The register of wallets, and who may use one.

use pboc_core::{Amount, DateTime, text};
use pboc_proto::ecard::{EnterpriseId, NewWallet, SubApplication, Unit, WalletId};
use pboc_proto::issuer::Decline;
use pboc_proto::{KeyVersion, Limit, Serial, TerminalId};

use crate::cards::CardId;
use crate::credentials::Caller;
use crate::error::{Result, error};
use crate::ledger::Account;
use crate::store::{FromRow, Row, Tx};
use crate::{Book, Host, names};

/// What the platform knows of a wallet. Start from [`Wallet::new`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wallet {
    pub serial: Serial,
    pub id: WalletId,
    pub unit: Unit,
    pub limit: Limit,
    pub key_version: KeyVersion,
    /// The employee's id within the enterprise.
    pub employee: String,
}

impl Wallet {
    /// From what the card is given.
    pub fn new(
        serial: Serial,
        NewWallet { record, limit }: &NewWallet,
        key_version: KeyVersion,
    ) -> Self {
        let (unit, employee) =
            (Unit::of_type(record.wallet_type), text::from_gbk(&record.employee.id));
        Self { serial, id: record.id(), unit, limit: *limit, key_version, employee }
    }
}

/// A row of `wallets`.
pub(super) struct Registered {
    pub(super) id: CardId,
    pub(super) wallet: Wallet,
    /// The employee's account on the platform. A wallet of uses has none.
    pub(super) account: Option<Account>,
}

impl FromRow for Registered {
    fn from_row(row: &mut Row<'_>) -> Result<Self> {
        let (id, serial, enterprise, sub_application, uses): (_, _, _, _, bool) =
            FromRow::from_row(row)?;
        let (limit, key_version, employee, account): (_, _, _, Option<i64>) =
            FromRow::from_row(row)?;
        let unit = if uses { Unit::Uses } else { Unit::Fen };
        let wallet = Wallet {
            serial,
            id: WalletId { enterprise, sub_application },
            unit,
            limit,
            key_version,
            employee,
        };
        Ok(Self { id, wallet, account: account.map(|id| Account { book: Book::Account, id }) })
    }
}

impl Registered {
    pub(super) fn find(tx: &mut Tx<'_>, id: CardId) -> Result<Option<Self>> {
        tx.one("SELECT * FROM wallets WHERE id = ?1", &[&id.counting(Unit::Fen)])
    }

    /// Any reason for which the wallet's holder may not transact.
    pub(super) fn vet(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<Option<Decline>> {
        let (Wallet { serial, id, employee, .. }, sql) =
            (&self.wallet, "SELECT locked FROM employees WHERE enterprise = ?1 AND id = ?2");
        // By the registered serial number: the keys do not cover all of the one in a request.
        let card = CardId::of(*serial);
        Ok(
            match (
                card.is_hotlisted(tx)?,
                tx.one(sql, &[&id.enterprise, employee])?,
                card.find(tx)?.and_then(|card| card.expiry),
            ) {
                (true, ..) => Some(Decline::Hotlisted),
                (_, Some(true), _) => Some(Decline::Locked),
                (.., Some(expiry)) if now.date() > expiry => Some(Decline::Expired),
                _ => None,
            },
        )
    }
}

/// The name of the account behind a wallet. It is the employee's, and so outlives a lost card.
pub(super) fn account_name(
    enterprise: EnterpriseId,
    employee: &str,
    wallet: SubApplication,
) -> Result<String> {
    names::id(&format!("{enterprise}.{}.{wallet}", names::id(employee)?))
}

/// A record does not say what its wallet counts, and the register does. Unregistered, it is money.
pub(crate) fn booked_as(tx: &mut Tx<'_>, card: CardId) -> Result<CardId> {
    if !card.is_wallet() {
        return Ok(card);
    }
    Ok(Registered::find(tx, card)?.map_or(card, |known| card.counting(known.wallet.unit)))
}

pub(crate) fn registered_serial(tx: &mut Tx<'_>, wallet: CardId) -> Result<Option<Serial>> {
    Ok(Registered::find(tx, wallet)?.map(|known| known.wallet.serial))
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
    (card, wallet): (CardId, WalletId),
    terminal: TerminalId,
    new_balance: Option<Amount>,
) -> Result<Option<Decline>> {
    match Registered::find(tx, card)? {
        _ if !serves(tx, caller, terminal, wallet.enterprise)? => {
            Ok(Some(Decline::WrongEnterprise))
        }
        _ if new_balance.is_none() => Ok(Some(Decline::OverCeiling)),
        Some(known) => known.vet(tx, now),
        None => Ok((!caller.is_operator()).then_some(Decline::UnknownCard)),
    }
}

impl Host {
    /// Enters a wallet before it is written to a registered card, with its employee and, for money,
    /// the employee's account. Refuses a wallet whose keys another has.
    pub fn register_wallet(&self, wallet: &Wallet) -> Result<()> {
        let Wallet { serial, id, unit, limit, key_version, .. } = *wallet;
        let (card, employee) = (CardId::of_wallet(serial, id), names::id(&wallet.employee)?);
        self.ensure_enterprise(id.enterprise)?;
        self.store().write(|tx| {
            let holder = CardId::of(serial).registered(tx)?.holder;
            if let Some(other) = registered_serial(tx, card)? {
                return Err(error!(
                    Input,
                    "wallet {id} of card {serial} would have the keys of card {other}'s: only the last 14 digits make them",
                    "卡 {serial} 的钱包 {id} 的密钥将与卡 {other} 相同：密钥只由末 14 位数字分散"
                ));
            }
            ensure_unused(tx, card)?;
            tx.execute("INSERT INTO employees VALUES (?1, ?2, ?3, 0) ON CONFLICT DO NOTHING", &[&id.enterprise, &employee, &holder])?;
            let name = account_name(id.enterprise, &employee, id.sub_application)?;
            let account = (unit == Unit::Fen).then(|| self.account_number(tx, &name, &holder)).transpose()?;
            tx.execute(
                "INSERT INTO wallets VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)",
                &[&card, &serial, &id.enterprise, &id.sub_application, &(unit == Unit::Uses), &limit, &key_version, &employee, &account],
            )
            .map(drop)
        })
    }

    /// Takes back the registration of a wallet that could not be written. Refuses once anything has
    /// been booked for it.
    pub fn unregister_wallet(&self, serial: Serial, wallet: WalletId) -> Result<()> {
        let card = CardId::of_wallet(serial, wallet);
        self.store().write(|tx| {
            if registered_serial(tx, card)? != Some(serial) {
                return Ok(());
            }
            ensure_unused(tx, card)?;
            tx.execute("DELETE FROM wallets WHERE id = ?1", &[&card]).map(drop)
        })
    }

    /// Opens the account if it is new.
    fn account_number(&self, tx: &mut Tx<'_>, name: &str, holder: &str) -> Result<i64> {
        let (new, sql) = (
            tx.next_id("accounts")?,
            "INSERT INTO accounts VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING",
        );
        tx.execute(sql, &[&new, &name, &holder, &self.now()])?;
        Ok(tx.one("SELECT id FROM accounts WHERE name = ?1", &[&name])?.unwrap_or(new))
    }
}

fn ensure_unused(tx: &mut Tx<'_>, wallet: CardId) -> Result<()> {
    let sql = "SELECT id FROM balances WHERE id IN (?1, ?2) UNION SELECT wallet FROM account_transactions WHERE wallet = ?1";
    match tx.one::<i64>(sql, &[&wallet, &wallet.counting(Unit::Uses)])? {
        None => Ok(()),
        Some(_) => Err(error!(Input, "the wallet has been used", "该钱包已有交易")),
    }
}
