//! A till's running totals. The serde form of these types is stored.

use alloc::vec::Vec;

use pboc_core::{DateTime, Total};
use pboc_proto::ecard::{SubApplication, Unit};
use pboc_proto::issuer::Ending;
use serde::{Deserialize, Serialize};

use super::{Change, Item, Journal, Pocket, Purpose, StoreError};

/// What a till has done between two closings. A transaction counts in the shift in which it ends.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shift {
    /// When the shift before it was closed. `None` for a till's first.
    pub opened: Option<DateTime>,
    /// `None` while it is open.
    pub closed: Option<DateTime>,
    /// In the order of their fields.
    pub totals: Vec<ShiftTotal>,
}

/// The transactions of one kind in a shift.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ShiftTotal {
    /// Whether these ended as exceptions. The others took place.
    pub exception: bool,
    /// What they were for.
    pub purpose: Purpose,
    /// Where their money lies.
    #[serde(rename = "app")]
    pub pocket: Pocket,
    /// For E-Card Pass.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wallet: Option<SubApplication>,
    /// What `amount` counts.
    pub unit: Unit,
    /// Negative only where the issuer has refused the proof of an earlier shift's transaction.
    pub count: i64,
    /// Their sum.
    #[serde(rename = "amount_fen")]
    pub amount: Total,
}

impl Shift {
    /// Counts a transaction that has ended.
    pub(super) fn add(&mut self, item: &Item) {
        self.change(item, 1, item.receipt_as_reported().amount.into());
    }

    /// Takes back what [`Shift::add`] counted, for a transaction that gets another ending.
    pub(super) fn remove(&mut self, item: &Item) {
        self.change(item, -1, -Total::from(item.receipt_as_reported().amount));
    }

    fn change(&mut self, item: &Item, count: i64, amount: Total) {
        let exception = match item.ending {
            None | Some(Ending::NotDone) => return,
            Some(Ending::Done { .. }) => false,
            Some(Ending::Unknown { .. }) => true,
        };
        let (purpose, pocket, unit) = (item.purpose(), item.pocket(), item.unit);
        let wallet = item.wallet.map(|wallet| wallet.sub_application);
        let new = ShiftTotal { exception, purpose, pocket, wallet, unit, count, amount };

        let is_same_kind = |old: &&mut ShiftTotal| ShiftTotal { count, amount, ..**old } == new;
        match self.totals.iter_mut().find(is_same_kind) {
            Some(total) => {
                total.count = total.count.saturating_add(count);
                total.amount = total.amount + amount;
            }
            None => {
                self.totals.push(new);
                self.totals.sort_by_key(|sum| (sum.exception, sum.purpose, sum.pocket, sum.wallet));
            }
        }
        self.totals.retain(|total| total.count != 0 || total.amount != Total::ZERO);
    }
}

impl Journal {
    /// The shift that is open.
    pub fn shift(&self) -> &Shift {
        &self.shift
    }

    /// The shift that was closed last.
    pub fn last_shift(&self) -> Option<&Shift> {
        self.last_shift.as_ref()
    }

    /// Closes the shift and opens the next. Gives the closed one.
    pub fn close_shift(&mut self, now: DateTime) -> Result<Shift, StoreError> {
        let closed = Shift { closed: Some(now), ..self.shift.clone() };
        let open = Shift { opened: Some(now), ..Shift::default() };
        self.write(Change::Shifts { open, last: Some(closed.clone()) })?;
        Ok(closed)
    }
}
