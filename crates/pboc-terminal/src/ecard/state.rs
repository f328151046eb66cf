//! What a terminal must know of a wallet before it uses it.
//!
//! The standard's purchase volume has no command that reads a wallet. One vendor's cards have
//! `80 5C` and `80 5E`. Where a card refuses them, a purchase of nothing tells nearly as much.

use pboc_core::{Amount, Date, Status};
use pboc_proto::TerminalId;
use pboc_proto::ecard::{PurchaseState, Unit, WalletId, WalletRecord};

use super::Ecard;
use crate::purse::status_of;
use crate::{Decline, Error, Fault};

/// A wallet, as far as its card describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WalletState {
    /// The enterprise and the index.
    pub id: WalletId,
    /// What it counts. `None` if the card does not say.
    pub unit: Option<Unit>,
    /// Its last valid day. `None` if the card does not say.
    pub expiry: Option<Date>,
    /// Whether the card refuses its transactions.
    pub locked: bool,
}

impl From<&WalletRecord> for WalletState {
    fn from(record: &WalletRecord) -> Self {
        Self {
            id: record.id(),
            unit: Some(Unit::of_type(record.wallet_type)),
            expiry: Some(record.expiry),
            locked: record.lock != 0,
        }
    }
}

impl Ecard<'_> {
    /// As [`Ecard::wallet`], but also on a card that has only the standard's commands.
    pub fn state(&mut self, id: WalletId) -> Result<WalletState, Error> {
        if !self.refuses_wallet_reads {
            match self.wallet(id) {
                Err(error) if is_not_offered(&error) => self.refuses_wallet_reads = true,
                record => return Ok(WalletState::from(&record?)),
            }
        }
        let unknown = WalletState { id, unit: None, expiry: None, locked: false };
        match self.purchase_of_nothing(id) {
            Ok(state) => Ok(WalletState { expiry: Some(state.expiry), ..unknown }),
            // Of the refusals in Table 5-4, only this one can stand for a lock.
            Err(error) if status_of(&error) == Some(Status::CONDITIONS_NOT_SATISFIED) => {
                Ok(WalletState { locked: true, ..unknown })
            }
            // A wallet that makes no offline purchase may still take a load, or go online.
            Err(error) if is_not_offered(&error) => Ok(unknown),
            Err(error) => Err(error),
        }
    }

    pub(super) fn purchase_of_nothing(&mut self, id: WalletId) -> Result<PurchaseState, Error> {
        self.initialize_purchase(id, Amount::ZERO, TerminalId::default())
    }
}

/// Whether the card refused the command itself, or took it for another that has the same INS.
pub(super) fn is_not_offered(error: &Error) -> bool {
    matches!(
        error,
        Error::Declined(Decline::Refused { .. }) | Error::Fault(Fault::BadAnswer { .. })
    )
}
