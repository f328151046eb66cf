//! The transaction types that the standard's MACs cover, and for which it prints no code.

use core::fmt;

use serde::{Deserialize, Serialize};

use super::{CANCEL, LOAD, ONLINE_CANCEL, ONLINE_PURCHASE, PURCHASE};
use crate::TransactionType;

/// The codes that a card has for the three types that a purse lacks.
///
/// Journals, records and requests always name these types 21, 22 and 23, so that no setting can
/// turn a purchase into a cancel. A card's own code is used only in its MACs, proofs and log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Named", into = "Named")]
pub struct TypeCodes(Named);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Named {
    online_purchase: TransactionType,
    cancel: TransactionType,
    online_cancel: TransactionType,
}

impl TypeCodes {
    /// `None` unless the three differ from one another, and from a load's and a purchase's. With
    /// a shared code, the TAC of one type would pass for the other's.
    pub fn new(
        online_purchase: TransactionType,
        cancel: TransactionType,
        online_cancel: TransactionType,
    ) -> Option<Self> {
        let mut all = [LOAD, PURCHASE, online_purchase, cancel, online_cancel];
        all.sort_unstable();
        let are_distinct = all.is_sorted_by(|a, b| a < b);
        are_distinct.then_some(Self(Named { online_purchase, cancel, online_cancel }))
    }

    /// The code that the card has for a type.
    pub fn on_card(self, kind: TransactionType) -> TransactionType {
        match kind {
            ONLINE_PURCHASE => self.0.online_purchase,
            CANCEL => self.0.cancel,
            ONLINE_CANCEL => self.0.online_cancel,
            _ => kind,
        }
    }
}

/// As `21,22,23`: the online purchase, the cancel and the online cancel.
impl fmt::Display for TypeCodes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Named { online_purchase, cancel, online_cancel } = self.0;
        write!(f, "{online_purchase},{cancel},{online_cancel}")
    }
}

/// 21, 22 and 23, as one vendor's terminal records have them.
impl Default for TypeCodes {
    fn default() -> Self {
        Self(Named::default())
    }
}

impl Default for Named {
    fn default() -> Self {
        Self { online_purchase: ONLINE_PURCHASE, cancel: CANCEL, online_cancel: ONLINE_CANCEL }
    }
}

impl TryFrom<Named> for TypeCodes {
    type Error = &'static str;

    fn try_from(named: Named) -> Result<Self, Self::Error> {
        Self::new(named.online_purchase, named.cancel, named.online_cancel)
            .ok_or("the three type codes must differ from one another, and from 02 and 06")
    }
}

impl From<TypeCodes> for Named {
    fn from(codes: TypeCodes) -> Self {
        codes.0
    }
}
