//! Telling a terminal what waits for a card.

use pboc_core::{DateTime, Total};
use pboc_proto::Serial;
use pboc_proto::ecard::Unit;
use pboc_proto::issuer::Due;
use serde::{Deserialize, Serialize};

use super::pockets::{Booked, Holding, Pocket};
use super::{Office, Work, replacements, task};
use crate::apps::purse::in_flight;
use crate::books::{Book, Owed, payable};
use crate::error::Result;
use crate::scheme::Host;
use crate::store::Tx;

/// Asks which wallets a card has.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FindPockets {
    /// The card.
    pub serial: Serial,
}

/// A card's wallets, and its purse and its deposit if they have ever held money.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pockets {
    /// The purse first.
    pub pockets: Vec<Pocket>,
}

task!(FindPockets => Pockets, "/v1/office/pockets", Desk);

impl FindPockets {
    /// For this card.
    pub fn new(serial: Serial) -> Self {
        Self { serial }
    }
}

impl Work<Pockets> for FindPockets {
    fn run(&self, office: Office<'_>) -> Result<Pockets> {
        office.host.store().read(|tx| {
            let mut pockets = Vec::new();
            for Booked { pocket, shadow, .. } in Holding::of(tx, self.serial)?.pockets {
                let sql = "SELECT id FROM balances WHERE id = ?1 AND book = ?2";
                if pocket.wallet.is_some() || tx.exists(sql, &[&shadow.id, &shadow.book])? {
                    pockets.push(pocket);
                }
            }
            Ok(Pockets { pockets })
        })
    }
}

impl Host {
    /// What waits for a card, with what expires soonest first. A card that the register does not
    /// know is owed nothing.
    pub(crate) fn dues_of(&self, serial: Serial) -> Result<Vec<Due>> {
        let now = self.now();
        let holding = match self.store().read(|tx| Holding::of(tx, serial)) {
            Err(error) if matches!(error.kind(), crate::error::ErrorKind::Declined(_)) => {
                return Ok(Vec::new());
            }
            holding => holding?,
        };
        // Most taps find nothing, and so need no write.
        if self.store().read(|tx| replacements::succeeds_another(tx, holding.id))? {
            self.store().write(|tx| replacements::release_for(tx, now, holding.id))?;
        }
        let mut dues = Vec::new();
        self.store().read(|tx| {
            for &booked in &holding.pockets {
                dues.extend(dues_in(tx, now, &holding, booked)?);
            }
            Ok(())
        })?;
        dues.sort_by_key(|due| (due.expires.is_none(), due.expires));
        Ok(dues)
    }
}

/// A collection in suspense counts too. The card's next MAC1 shows whether it has had that money.
fn dues_in(tx: &mut Tx<'_>, now: DateTime, holding: &Holding, booked: Booked) -> Result<Vec<Due>> {
    let mut owed = Owed::waiting_for(tx, booked.shadow)?;
    for (due, taken) in in_flight(tx, booked.shadow)? {
        match owed.iter_mut().find(|known| known.id == due.id) {
            Some(known) => known.waiting = known.waiting + taken,
            None => owed.push(Owed { waiting: due.waiting + taken, ..due }),
        }
    }
    owed.retain(|due| due.waiting > Total::ZERO && !due.has_expired(now.date()));

    let Pocket { account, wallet, unit } = booked.pocket;
    let has_ceiling = unit == Unit::Fen && booked.shadow.book != Book::Deposit;
    let for_terminal = |owed: Owed| {
        let mut due = Due::new(owed.id, owed.kind, payable(owed.waiting));
        (due.account, due.wallet, due.unit) = (account, wallet, unit);
        due.ceiling = if has_ceiling { holding.card.ceiling } else { None };
        due.expires = owed.expires;
        due
    };
    Ok(owed.into_iter().map(for_terminal).collect())
}
