//! The purse's part of the audit.

use std::collections::HashSet;

use pboc_proto::{Counter, ecard};

use super::authorisation::{self, Authorisation};
use super::clearing::{self, Purchase};
use super::doubts::{self, Doubtful};
use crate::books::{Account, Auditor, Book, Cause, Exception, ExceptionId, Openings, Side, State};
use crate::error::Result;
use crate::register::CardId;
use crate::store::Tx;

/// One of a card's four counters, and a value of it that a transaction accounts for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Use {
    card: CardId,
    book: Book,
    side: Side,
    counter: Counter,
    /// If not, the transaction is an exception already.
    certain: bool,
}

pub(super) fn audit(tx: &mut Tx<'_>, auditor: &mut Auditor) -> Result<()> {
    let mut uses = Vec::new();
    let sql = format!("{} ORDER BY card, counter, type, random", authorisation::SELECT);
    tx.each(&sql, &[], |online| {
        uses.extend(review_online(auditor, &online));
        Ok(())
    })?;
    for doubtful in
        tx.all(&format!("{} WHERE state <> 'not_done' ORDER BY id", doubts::SELECT), &[])?
    {
        uses.push(review_doubt(auditor, &doubtful));
    }
    let sql = "SELECT card, counter FROM refunds WHERE counter IS NOT NULL";
    let refunded: HashSet<(CardId, Counter)> = tx.all(sql, &[])?.into_iter().collect();
    tx.each(clearing::SELECT, &[], |Purchase { identity, counter, .. }| {
        let (card, entry) = (identity.card, identity.entry());
        auditor.count(entry);
        // A cancel has the counter after its sale's.
        let sale = Counter(counter.0.wrapping_sub(1));
        if identity.kind == ecard::CANCEL && refunded.contains(&(card, sale)) {
            let id = ExceptionId::Refunded { card, counter: sale };
            auditor.raise(Some(card), Exception::new(id, Cause::RefundedAndCancelled));
        }
        uses.push(Use {
            card,
            book: entry.shadow().book,
            side: Side::Offline,
            counter,
            certain: true,
        });
        Ok(())
    })?;
    uses.sort_unstable();
    let opened = Openings::of_cards(tx, CardId(0), CardId(i64::MAX))?;
    for uses in uses.chunk_by(|a, b| (a.card, a.book, a.side) == (b.card, b.book, b.side)) {
        // Of a card that is not registered, nothing says where its counters began.
        let Use { card, book, side, .. } = uses[0];
        if auditor.knows(card) {
            review_counter(auditor, uses, opened.counters(Account::of_card(book, card)).of(side));
        }
    }
    Ok(())
}

fn review_online(auditor: &mut Auditor, online: &Authorisation) -> Option<Use> {
    let Authorisation { card, terms, belief, doubt, .. } = *online;
    let state = belief.state();
    if state == State::Unknown {
        let amount = online.entry().amount.into();
        auditor.hold(Account::of_card(Book::Suspense, card), amount);
        let cause =
            Cause::UnknownOutcome { transaction: terms.kind.code(), counter: terms.counter, doubt };
        let (terminal, amount) = (Some(terms.terminal), Some(amount));
        auditor.raise(
            Some(card),
            Exception { terminal, amount, ..Exception::new(online.id(), cause) },
        );
    }
    let (book, counter) = (Account::of_purse(terms.kind.account(), card).book, terms.counter);
    let certain = state == State::Done;
    (state != State::NotDone).then_some(Use { card, book, side: Side::Online, counter, certain })
}

fn review_doubt(auditor: &mut Auditor, doubtful: &Doubtful) -> Use {
    let (identity, counter) = (doubtful.purchase.identity, doubtful.purchase.counter);
    let (card, certain) = (identity.card, doubtful.belief.state() == State::Done);
    if !certain {
        let cause = Cause::DoubtfulPurchase { transaction: identity.kind, doubt: doubtful.doubt };
        let exception = Exception::new(doubtful.id(), cause);
        let (terminal, amount) = (Some(identity.terminal), Some(identity.amount.into()));
        auditor.raise(Some(card), Exception { terminal, amount, ..exception });
    }
    Use { card, book: identity.entry().shadow().book, side: Side::Offline, counter, certain }
}

/// Each value of a counter is used once, and none is left out from `start` on.
fn review_counter(auditor: &mut Auditor, uses: &[Use], start: Counter) {
    let mut expected = start;
    for same in uses.chunk_by(|a, b| a.counter == b.counter) {
        let Use { card, book, side, counter, .. } = same[0];
        let online = side == Side::Online;
        if counter > expected {
            let (first, last) = (expected, Counter(counter.0 - 1));
            let id = ExceptionId::Gap { card, book, side, first, last };
            auditor.raise(
                Some(card),
                Exception::new(id, Cause::CounterGap { book, online, first, last }),
            );
        }
        if same.iter().filter(|one| one.certain).count() > 1 {
            let id = ExceptionId::Reuse { card, book, side, counter };
            auditor.raise(
                Some(card),
                Exception::new(id, Cause::CounterReused { book, online, counter }),
            );
        }
        expected = expected.max(counter.next().unwrap_or(counter));
    }
}
