//! What the ledger has of a card's transactions before the card is registered.

use pboc_core::Total;

use super::authorisation::{self, Authorisation};
use super::clearing::purchases_of;
use super::doubts::{self, Doubtful};
use crate::books::{Account, Counters, Side, State};
use crate::error::Result;
use crate::register::CardId;
use crate::store::Tx;

/// What the booked transactions from before `counters` have added to a shadow.
pub(crate) fn booked_before(tx: &mut Tx<'_>, shadow: Account, counters: Counters) -> Result<Total> {
    let card = CardId(shadow.id);
    if card.stated_accounts(tx)?.is_empty() {
        return Ok(Total::ZERO);
    }
    let mut purchases = purchases_of(tx, card)?;
    let doubts: Vec<Doubtful> = tx.all(&format!("{} WHERE card = ?1", doubts::SELECT), &[&card])?;
    let decided = doubts.into_iter().filter(|doubt| doubt.belief.state() == State::Done);
    purchases.extend(decided.map(|doubt| doubt.purchase));
    purchases.retain(|purchase| counters.follow(Side::Offline, purchase.counter));

    let mut online: Vec<Authorisation> =
        tx.all(&format!("{} WHERE card = ?1", authorisation::SELECT), &[&card])?;
    online.retain(|one| one.belief.state() == State::Done);
    online.retain(|one| counters.follow(Side::Online, one.terms.counter));

    let sales = purchases.iter().map(|purchase| purchase.identity.entry());
    let entries = sales.chain(online.iter().map(Authorisation::entry));
    Ok(entries.map(|entry| entry.change_of(shadow)).sum())
}
