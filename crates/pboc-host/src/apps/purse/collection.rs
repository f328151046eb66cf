//! A load that takes its money from a due, and the cards that get no money at all.

use pboc_core::{DateTime, Total};
use pboc_proto::Counter;
use pboc_proto::issuer::Decline;

use super::authorisation::Authorisation;
use super::clearing::SALE_DAYS;
use crate::books::{Account, Book, Closing, ExceptionId, Owed, Side, State, is_confirmed};
use crate::error::Result;
use crate::register::CardId;
use crate::store::Tx;

/// Any reason to refuse a collection. `history` has the card's other online transactions.
pub(super) fn vet(
    tx: &mut Tx<'_>,
    now: DateTime,
    history: &mut [Authorisation],
    new: &Authorisation,
) -> Result<Option<Decline>> {
    let Some(id) = new.due else { return Ok(None) };
    if !is_confirmed(tx)? {
        return Ok(Some(Decline::Unconfirmed));
    }
    hold_unexplained(tx, now, history, new.terms.counter)?;
    // A card uses a counter once, so the loads that claim one can share their money. That lets a
    // card collect here what was torn at a till that it never goes back to.
    let is_rival = |rival: &&mut Authorisation| {
        let is_open = rival.belief.state() == State::Unknown;
        is_open && rival.due == new.due && rival.terms.counter == new.terms.counter
    };
    let mut rivals: Vec<_> = history.iter_mut().filter(is_rival).collect();
    let shared: Total = rivals.iter().map(|rival| rival.terms.amount).sum();

    let covers_it = |due: &Owed| {
        let is_valid = due.shadow == new.entry().to && !due.has_expired(now.date());
        is_valid && due.waiting + shared >= new.terms.amount.into()
    };
    if !Owed::find(tx, id)?.as_ref().is_some_and(covers_it) {
        return Ok(Some(Decline::NothingOwed));
    }
    for rival in &mut rivals {
        rival.change(tx, now, State::NotDone, rival.belief.evidence())?;
    }
    Ok(None)
}

/// The card has passed a counter that no load explains. A collection that gave way to a rival may
/// be the one, so its money goes back into suspense.
fn hold_unexplained(
    tx: &mut Tx<'_>,
    now: DateTime,
    history: &mut [Authorisation],
    reached: Counter,
) -> Result<()> {
    for rivals in history.chunk_by_mut(|a, b| a.terms.counter == b.terms.counter) {
        let is_unexplained = rivals[0].terms.counter < reached
            && rivals.iter().all(|rival| rival.belief.state() == State::NotDone);
        let may_be_the_one =
            |rival: &&mut Authorisation| rival.due.is_some() && rival.belief.is_unproven();
        if is_unexplained && let Some(rival) = rivals.iter_mut().find(may_be_the_one) {
            rival.change(tx, now, State::Unknown, rival.belief.evidence())?;
        }
    }
    Ok(())
}

/// Why a card or a wallet may be given no money, if there is a reason.
pub(crate) fn against_paying(tx: &mut Tx<'_>, card: CardId) -> Result<Option<Decline>> {
    if Closing::of(tx, card)?.is_some() {
        return Ok(Some(Decline::Closed));
    }
    Ok(looks_copied(tx, card)?.then_some(Decline::Copied))
}

/// Whether the audit lists a counter that the card has proved twice. The operator's wrong guess
/// must not lock a card out.
fn looks_copied(tx: &mut Tx<'_>, card: CardId) -> Result<bool> {
    // The deposit has types 04 and 05 offline, and all but 02 online.
    let offline = format!(
        "{SALE_DAYS} SELECT CASE WHEN type IN (4, 5) THEN 1 ELSE 0 END, counter FROM purchases
         WHERE day IN (SELECT day FROM days) AND card = ?1 GROUP BY 1, 2 HAVING COUNT(*) > 1"
    );
    let online = "SELECT CASE WHEN type = 2 THEN 0 ELSE 1 END, counter FROM authorisations
                  WHERE card = ?1 AND state = 'done' AND evidence = 'proof'
                  GROUP BY 1, 2 HAVING COUNT(*) > 1";
    for (side, sql) in [(Side::Offline, &*offline), (Side::Online, online)] {
        for (is_deposit, counter) in tx.all::<(bool, Counter)>(sql, &[&card])? {
            let purse = Account::of_purse(Default::default(), card).book;
            let book = if is_deposit { Book::Deposit } else { purse };
            let name = ExceptionId::Reuse { card, book, side, counter }.to_string();
            if !tx.exists("SELECT id FROM decisions WHERE exception = ?1", &[&name])? {
                return Ok(true);
            }
        }
    }
    Ok(false)
}
