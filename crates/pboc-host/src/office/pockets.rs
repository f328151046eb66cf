//! The places on a card that hold money: its purse, its deposit and its wallets.

use pboc_core::{Amount, Total};
use pboc_proto::Serial;
use pboc_proto::ecard::{SubApplication, Unit, WalletId};
use pboc_proto::issuer::Decline;
use pboc_proto::purse;
use serde::{Deserialize, Serialize};

use crate::apps::purse::{History, Sale};
use crate::books::{Account, Book};
use crate::error::{Result, error};
use crate::register::{Card, CardId, RegisteredWallet};
use crate::store::Tx;

/// The wallet that holds an employee's subsidy.
pub(super) const SUBSIDY_WALLET: SubApplication = SubApplication(0x02);

/// A purse, a deposit or a wallet, as a terminal names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pocket {
    /// Which of the purse's two, unless it is a wallet.
    pub account: purse::Account,
    /// For E-Card Pass.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wallet: Option<WalletId>,
    /// What it counts.
    pub unit: Unit,
}

/// A pocket with its place in the books.
#[derive(Clone, Copy)]
pub(super) struct Booked {
    pub(super) pocket: Pocket,
    pub(super) shadow: Account,
    /// What a wallet shows above its shadow.
    pub(super) overdraw_limit: Amount,
}

/// A registered card with all its pockets. The register does not say whether it has a purse or a
/// deposit, so both are always among them.
pub(super) struct Holding {
    pub(super) id: CardId,
    pub(super) card: Card,
    pub(super) pockets: Vec<Booked>,
}

impl Holding {
    pub(super) fn of(tx: &mut Tx<'_>, serial: Serial) -> Result<Self> {
        Self::of_id(tx, CardId::of(serial))
    }

    pub(super) fn of_id(tx: &mut Tx<'_>, id: CardId) -> Result<Self> {
        let card = id.registered(tx)?;
        if tx.exists("SELECT card FROM bank_cards WHERE card = ?1", &[&id])? {
            return Err(Decline::NotSupported.into());
        }
        let of_purse = |account| Booked {
            pocket: Pocket { account, wallet: None, unit: Unit::Fen },
            shadow: Account::of_purse(account, id),
            overdraw_limit: Amount::ZERO,
        };
        let mut pockets = vec![of_purse(purse::Account::Purse), of_purse(purse::Account::Deposit)];
        for RegisteredWallet { id, wallet, .. } in RegisteredWallet::of_card(tx, card.serial)? {
            let account = purse::Account::Purse;
            pockets.push(Booked {
                pocket: Pocket { account, wallet: Some(wallet.id), unit: wallet.unit },
                shadow: Account::of_purse(account, id.counting(wallet.unit)),
                overdraw_limit: wallet.limit.amount(),
            });
        }
        Ok(Self { id, card, pockets })
    }

    /// The card's wallet with this index. Of several enterprises', that of the card's own.
    pub(super) fn wallet(&self, index: SubApplication) -> Result<Booked> {
        let own = pboc_proto::ecard::EnterpriseId::of_issuer(self.card.issuer);
        let has_index = |booked: &&Booked| {
            booked.pocket.wallet.is_some_and(|wallet| wallet.sub_application == index)
        };
        let is_own = |booked: &&Booked| booked.pocket.wallet.is_some_and(|it| it.enterprise == own);
        let found = self.pockets.iter().filter(has_index).max_by_key(is_own);
        let serial = self.card.serial;
        found.copied().ok_or_else(|| {
            error!(Input, "card {serial} has no wallet {index}", "卡 {serial} 没有钱包 {index}")
        })
    }

    /// That wallet on an E-Card Pass, and the purse on any other card.
    pub(super) fn wallet_or_purse(&self, index: SubApplication) -> Result<Booked> {
        match self.pockets[..] {
            [purse, _deposit] => Ok(purse),
            _ => self.wallet(index),
        }
    }

    pub(super) fn holding(&self, shadow: Account) -> Option<Booked> {
        self.pockets.iter().find(|booked| booked.shadow == shadow).copied()
    }
}

impl Booked {
    pub(super) fn card(self) -> CardId {
        CardId(self.shadow.id)
    }

    /// Whether nothing in it is the holder's own money.
    pub(super) fn is_all_subsidy(self) -> bool {
        let is_for_subsidy = |wallet: WalletId| wallet.sub_application == SUBSIDY_WALLET;
        self.pocket.unit == Unit::Uses || self.pocket.wallet.is_some_and(is_for_subsidy)
    }

    /// How much of this balance is subsidy.
    pub(super) fn subsidy_in(self, tx: &mut Tx<'_>, balance: Total) -> Result<Total> {
        if self.is_all_subsidy() {
            return Ok(balance);
        }
        Ok(History::of(tx, self.shadow)?.subsidy_in(balance))
    }

    pub(super) fn subsidy_spent_on(self, history: &History, sale: &Sale) -> Total {
        if self.is_all_subsidy() { sale.amount.into() } else { history.subsidy_spent_on(sale) }
    }

    /// A deposit's balance without what its overdraw limit lends.
    pub(super) fn without_overdraft(self, tx: &mut Tx<'_>, balance: Total) -> Result<Total> {
        let lent = self.overdraft().map(|overdraft| overdraft.balance(tx)).transpose()?;
        Ok(balance + lent.unwrap_or_default())
    }

    /// The account of a deposit's overdraw limit, which its shadow includes.
    pub(super) fn overdraft(self) -> Option<Account> {
        (self.shadow.book == Book::Deposit).then(|| Account::of_card(Book::Overdraft, self.card()))
    }
}
