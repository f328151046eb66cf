//! Choosing the wallet (7.2, step 3), and what comes before every transaction.

use alloc::collections::BTreeMap;
use alloc::{vec, vec::Vec};
use core::ops::ControlFlow;

use pboc_core::{Amount, CardLink};
use pboc_proto::ecard::{self, EnterpriseId, Instruction, SubApplication, Unit, WalletId};
use pboc_proto::{TransactionType, issuer};

use super::{Ecard, WalletState};
use crate::admission::Presented;
use crate::journal::Purpose;
use crate::retry::Wanted;
use crate::terminal::Application;
use crate::{Decline, Error, Journal, Outcome, Recovered, Terminal};

/// The wallets that a terminal may use, in the order in which it tries them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WalletOrder {
    /// By default the PSAM's, or else the one that issued the card.
    pub enterprise: Option<EnterpriseId>,
    pub wallets: Vec<SubApplication>,
    /// The INS of ONLINE CANCEL on these cards.
    pub online_cancel_ins: u8,
    /// The type code of an offline cancel on these cards.
    pub cancel_type: TransactionType,
    /// What each wallet counts, for a card that does not say. By default 01 and 02 hold money.
    /// Such a card's other wallets are declined, since a guess could take fen for uses.
    pub units: BTreeMap<SubApplication, Unit>,
}

impl WalletOrder {
    pub fn of(wallets: impl IntoIterator<Item = SubApplication>) -> Self {
        Self { wallets: wallets.into_iter().collect(), ..Self::default() }
    }

    /// One wallet, whose enterprise and unit are known.
    pub fn only(wallet: WalletId, unit: Unit) -> Self {
        let units = BTreeMap::from([(wallet.sub_application, unit)]);
        Self { enterprise: Some(wallet.enterprise), units, ..Self::of([wallet.sub_application]) }
    }

    /// What a wallet counts: as its card says, or else as [`WalletOrder::units`] does.
    pub fn unit_of(&self, wallet: &WalletState) -> Option<Unit> {
        wallet.unit.or_else(|| self.units.get(&wallet.id.sub_application).copied())
    }
}

/// The subsidy (02) before the employee's own money (01).
impl Default for WalletOrder {
    fn default() -> Self {
        let wallets = vec![SubApplication(0x02), SubApplication(0x01)];
        Self {
            enterprise: None,
            units: wallets.iter().map(|&index| (index, Unit::Fen)).collect(),
            wallets,
            online_cancel_ins: Instruction::ONLINE_CANCEL_INS,
            cancel_type: ecard::CANCEL,
        }
    }
}

/// What a transaction moves in each kind of wallet. A wallet whose unit has no price is passed over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Price {
    pub money: Option<Amount>,
    pub uses: Option<u32>,
}

impl Price {
    pub const fn money(amount: Amount) -> Self {
        Self { money: Some(amount), uses: None }
    }

    pub const fn uses(count: u32) -> Self {
        Self { money: None, uses: Some(count) }
    }

    /// As a command's amount field carries it.
    pub(crate) fn in_unit(self, unit: Unit) -> Option<Amount> {
        match unit {
            Unit::Fen => self.money,
            Unit::Uses => self.uses.map(Amount::from_fen),
        }
    }
}

/// A wallet that is fit for a transaction.
#[derive(Clone, Copy)]
pub(super) struct Chosen {
    pub(super) id: WalletId,
    pub(super) unit: Unit,
    pub(super) amount: Amount,
}

/// A card, with what its wallets are presented for.
struct Tap<'a, 'card> {
    ecard: &'a mut Ecard<'card>,
    wallets: &'a [WalletId],
    kind: TransactionType,
    price: Price,
}

impl Presented for Tap<'_, '_> {
    fn settle(&mut self, terminal: &mut Terminal<'_, '_>) -> Result<Vec<Recovered>, Error> {
        terminal.settle_ecard(self.ecard)
    }

    fn completed_by(&self, torn: &Recovered) -> Option<Outcome> {
        if Purpose::of_ecard(self.kind) == Purpose::Sale && torn.receipt.unit == Unit::Fen {
            return torn.completes_sale(self.price.money?);
        }
        if !self.wallets.contains(&torn.receipt.wallet?) {
            return None;
        }
        torn.completes(self.kind, self.price.in_unit(torn.receipt.unit)?)
    }

    fn is_hotlisted(&self, journal: &Journal) -> bool {
        journal.is_hotlisted(self.ecard.id().serial)
    }

    /// An enterprise's PSAM has no key to the whole application, so blocking takes the issuer.
    fn stop_hotlisted(&mut self, terminal: &mut Terminal<'_, '_>) -> Result<(), Decline> {
        let block = issuer::Maintenance::BlockApplication { permanent: false };
        let blocked = match terminal.issuer() {
            Ok(issuer) => self.ecard.maintain(issuer, block).is_ok(),
            Err(_) => false,
        };
        Err(Decline::Hotlisted { blocked })
    }
}

impl Terminal<'_, '_> {
    /// Breaks if the tap only had to complete a torn transaction.
    pub(super) fn tap_ecard<'c>(
        &mut self,
        card: &'c mut dyn CardLink,
        order: &WalletOrder,
        kind: TransactionType,
        price: Price,
    ) -> Result<ControlFlow<Outcome, (Ecard<'c>, Vec<WalletId>)>, Error> {
        let purpose = Purpose::of_ecard(kind);
        let sale_price = if purpose == Purpose::Sale { price.money } else { None };
        let wanted = Wanted { application: Application::Ecard, purpose, price: sale_price };
        if let ControlFlow::Break(outcome) = self.begin_tap(card, wanted, None)? {
            return Ok(ControlFlow::Break(outcome));
        }
        let mut ecard = Ecard::open(card)?;
        ecard.require_unblocked()?;
        let data = ecard.issuer_data();
        let of_psam = self.psam.as_mut().and_then(|psam| psam.enter_ecard().ok());
        let enterprise =
            order.enterprise.or(of_psam).unwrap_or(EnterpriseId::of_issuer(data.issuer));
        let wallets: Vec<_> = order
            .wallets
            .iter()
            .map(|&sub_application| WalletId { enterprise, sub_application })
            .collect();

        let mut tap = Tap { ecard: &mut ecard, wallets: &wallets, kind, price };
        if let ControlFlow::Break(outcome) = self.admit(&mut tap)? {
            return Ok(ControlFlow::Break(outcome));
        }
        self.check_dates(&data)?;
        Ok(ControlFlow::Continue((ecard, wallets)))
    }

    /// Runs `attempt` on each fit wallet until one does not decline for a reason of its own. If
    /// none can, the decline is that of the wallet that came nearest.
    pub(super) fn with_first_wallet<T>(
        &mut self,
        ecard: &mut Ecard<'_>,
        order: &WalletOrder,
        wallets: &[WalletId],
        price: Price,
        mut attempt: impl FnMut(&mut Self, &mut Ecard<'_>, Chosen) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut nearest = Decline::NoWallet;
        for &id in wallets {
            let chosen = ecard.state(id).and_then(|wallet| Ok(self.fit(&wallet, order, price)?));
            match chosen.and_then(|chosen| attempt(self, ecard, chosen)) {
                Err(Error::Declined(decline)) if nearness(&decline).is_some() => {
                    nearest = core::cmp::max_by_key(nearest, decline, nearness);
                }
                result => return result,
            }
        }
        Err(nearest.into())
    }

    fn fit(
        &self,
        wallet: &WalletState,
        order: &WalletOrder,
        price: Price,
    ) -> Result<Chosen, Decline> {
        let id = wallet.id;
        let unit = order.unit_of(wallet).ok_or(Decline::UnknownUnit(id.sub_application))?;
        let amount = price.in_unit(unit).ok_or(Decline::WrongUnit(unit))?;
        if wallet.locked {
            return Err(Decline::WalletLocked);
        }
        if let Some(expiry) = wallet.expiry
            && self.now().date() > expiry
        {
            return Err(Decline::WalletExpired(expiry));
        }
        Ok(Chosen { id, unit, amount })
    }
}

/// `None` for a decline that the next wallet would meet too. An empty subsidy says less about why
/// a payment failed than a locked or expired wallet does.
fn nearness(decline: &Decline) -> Option<u8> {
    match decline {
        Decline::NoWallet => Some(0),
        Decline::WrongUnit(_) => Some(1),
        Decline::Issuer(issuer::Decline::UnknownCard | issuer::Decline::NothingToCancel)
        | Decline::NothingToCancel => Some(2),
        Decline::Issuer(issuer::Decline::InsufficientFunds) | Decline::InsufficientFunds => Some(3),
        Decline::Issuer(issuer::Decline::Locked | issuer::Decline::Expired)
        | Decline::WalletLocked
        | Decline::WalletExpired(_) => Some(4),
        _ => None,
    }
}
