//! What the ledger remembers of a card's issue, and how a later roster's row differs from it.

use pboc_core::{Explain, Lang};
use pboc_terminal::personalise::{Particulars, Script};

use crate::error::Result;
use crate::keys::Keys;
use crate::names;
use crate::register::{CardId, RegisteredWallet};
use crate::scheme::Host;
use crate::store::{Tx, from_row};

/// How a card that is in the register compares with a script for the same number.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EarlierIssue {
    /// What the script would give it otherwise.
    pub differences: Vec<Detail>,
    /// Whether its issue stopped between the register and the chip.
    pub was_cut_short: bool,
    /// False for a card that was registered, or issued by release 0.1. Its identity number and its
    /// PIN are then not compared.
    pub knows_secrets: bool,
}

/// One of a card's [`Particulars`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detail {
    /// The holder's name.
    Name,
    /// The holder's identity number.
    IdNumber,
    /// The last valid day.
    Expiry,
    /// The PIN that it was issued with.
    Pin,
    /// The employee of a wallet, or a wallet that the card lacks.
    EmployeeId,
}

impl Explain for Detail {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Name => lang.pick("name", "姓名"),
            Self::IdNumber => lang.pick("id_number", "证件号码"),
            Self::Expiry => lang.pick("expiry", "有效期"),
            Self::Pin => lang.pick("pin", "密码"),
            Self::EmployeeId => lang.pick("employee_id", "工号"),
        }
        .into()
    }
}

/// A row of `issued_cards`.
pub(super) struct IssuedCard {
    card: CardId,
    is_made: bool,
    pub(super) id_number: Option<Vec<u8>>,
    pin: Option<Vec<u8>>,
}

from_row!(IssuedCard { card, is_made, id_number, pin });

impl IssuedCard {
    /// One that has yet to be written.
    pub(super) fn new(keys: &Keys, card: CardId, holder: &Particulars) -> Result<Self> {
        let id_number = match holder.id_number.to_uppercase().as_str() {
            "" => None,
            number => Some(keys.fingerprint(&format!("id_number {number}"))?),
        };
        // With the card in it, two cards with one PIN do not show it.
        let pin = holder.pin.as_ref().map(|pin| {
            keys.fingerprint(&zeroize::Zeroizing::new(format!("pin {card} {}", pin.expose())))
        });
        Ok(Self { card, is_made: false, id_number, pin: pin.transpose()? })
    }

    pub(super) fn enter(&self, tx: &mut Tx<'_>) -> Result<()> {
        let Self { card, is_made, id_number, pin } = self;
        tx.insert(
            "issued_cards",
            &[("card", card), ("is_made", is_made), ("id_number", id_number), ("pin", pin)],
        )
    }

    pub(super) fn mark_made(&self, tx: &mut Tx<'_>) -> Result<()> {
        tx.execute("UPDATE issued_cards SET is_made = 1 WHERE card = ?1", &[&self.card]).map(drop)
    }

    pub(super) fn find(tx: &mut Tx<'_>, card: CardId) -> Result<Option<Self>> {
        tx.one("SELECT card, is_made, id_number, pin FROM issued_cards WHERE card = ?1", &[&card])
    }
}

impl Host {
    /// Compares the card that `script` makes with the registered one of its number, if there is one.
    pub fn earlier_issue(&self, script: &Script) -> Result<Option<EarlierIssue>> {
        let (holder, serial) = (script.particulars(), super::issuing::serial_of(script)?);
        let id = CardId::of(serial);
        let new = IssuedCard::new(&*self.keys()?, id, holder)?;
        let name = names::text(&holder.name)?;
        self.store().read(|tx| {
            let Some(known) = id.find(tx)?.filter(|known| known.serial == serial) else {
                return Ok(None);
            };
            let old = IssuedCard::find(tx, id)?;
            let wallets = RegisteredWallet::of_card(tx, serial)?;
            let employee = names::id(&holder.employee_id).unwrap_or_default();
            let has_wallets = script.wallets().iter().all(|setup| {
                let wanted = setup.wallet().record.id();
                wallets.iter().any(|it| it.wallet.id == wanted && it.wallet.employee == employee)
            });
            let compared = [
                (Detail::Name, known.holder == name),
                (Detail::IdNumber, old.as_ref().is_none_or(|old| old.id_number == new.id_number)),
                (Detail::Expiry, known.expiry == Some(holder.expiry)),
                (Detail::Pin, old.as_ref().is_none_or(|old| old.pin == new.pin)),
                (Detail::EmployeeId, has_wallets),
            ];
            let differing = compared.into_iter().filter(|(_, is_same)| !is_same);
            Ok(Some(EarlierIssue {
                differences: differing.map(|(detail, _)| detail).collect(),
                was_cut_short: old.as_ref().is_some_and(|old| !old.is_made),
                knows_secrets: old.is_some(),
            }))
        })
    }
}
