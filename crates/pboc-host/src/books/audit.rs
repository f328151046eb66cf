//! Recomputing the books from their entries.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use pboc_core::{Amount, Explain, Lang, Total, say};
use pboc_proto::TerminalId;
use pboc_proto::ecard::Unit;
use serde::Serialize;

use super::ledger::Balance;
use super::{Account, Application, Book, Cause, Entry, Exception, ExceptionId, Owed, Purpose};
use crate::error::Result;
use crate::register::{CardId, RegisteredWallet};
use crate::store::Tx;

/// The most exceptions, and the most faults, that an audit lists. It counts them all.
const LISTED: usize = 1000;

/// The state of the books at one moment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Audit {
    /// Whether every stored balance is what the entries make it. Open exceptions do not matter.
    pub balanced: bool,
    /// What cards held when they were registered.
    #[serde(rename = "opening_fen")]
    pub opening: Total,
    /// Loads that cards have received, without what they have collected.
    #[serde(rename = "loaded_fen")]
    pub loaded: Total,
    /// Purchases and cash withdrawals that have been cleared.
    #[serde(rename = "spent_fen")]
    pub spent: Total,
    /// Unloads, and what returned cards were paid.
    #[serde(rename = "unloaded_fen")]
    pub unloaded: Total,
    /// The sum of the shadow balances. A deposit's includes its overdraw limit.
    #[serde(rename = "on_cards_fen")]
    pub on_cards: Total,
    #[serde(rename = "in_accounts_fen")]
    pub in_accounts: Total,
    #[serde(rename = "suspense_fen")]
    pub suspense: Total,
    /// What pre-authorisations keep from accounts.
    #[serde(rename = "held_fen")]
    pub held: Total,
    /// What waits for cards to collect it.
    #[serde(rename = "owed_fen")]
    pub owed: Total,
    /// How many rows clearing has rejected, and that are neither paid nor dismissed since.
    pub rejected: u64,
    /// How many exceptions are open.
    pub open: u64,
    /// The first thousand of them.
    pub exceptions: Vec<Exception>,
    pub faults: Vec<Imbalance>,
}

/// An account whose stored figure is not what its entries give.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Imbalance {
    pub book: Book,
    /// The card, the terminal or the account's number.
    pub owner: String,
    #[serde(rename = "stored_fen")]
    pub stored: Total,
    #[serde(rename = "recomputed_fen")]
    pub recomputed: Total,
}

impl Explain for Imbalance {
    fn explain(&self, lang: Lang) -> String {
        let Self { book, owner, stored, recomputed } = self;
        say!(
            lang,
            "{} {owner} stands at {stored}, but its entries give {recomputed}",
            "{} {owner} 记为 {stored}，但按分录应为 {recomputed}",
            book.explain(lang)
        )
    }
}

/// An audit under way.
#[derive(Default)]
pub(crate) struct Auditor {
    audit: Audit,
    balances: HashMap<Account, Total>,
    /// What the applications say should be in suspense or held, and what dues say is owed.
    held: HashMap<Account, Total>,
    /// Each registered card and wallet, with how far below zero its shadow may go.
    cards: HashMap<CardId, Amount>,
    /// What each closed card has spent at the issuer's cost.
    losses: BTreeMap<CardId, Total>,
    dismissed: HashSet<String>,
    wanted: Option<String>,
    /// The card of each listed exception.
    listed: Vec<Option<CardId>>,
}

impl Auditor {
    /// One that lists no exception but this.
    pub(crate) fn looking_for(id: &str) -> Self {
        Self { wanted: Some(id.into()), ..Self::default() }
    }

    pub(crate) fn run(mut self, tx: &mut Tx<'_>, applications: &[Application]) -> Result<Audit> {
        self.cards.extend(tx.all::<(CardId, Amount)>("SELECT id, 0 FROM cards", &[])?);
        self.cards.extend(RegisteredWallet::limits(tx)?);
        let overdrafts = "SELECT card, overdraw_limit FROM openings WHERE overdraw_limit > 0";
        self.cards.extend(tx.all::<(CardId, Amount)>(overdrafts, &[])?);
        let dismissed = "SELECT exception FROM decisions WHERE decision = 'dismiss'";
        self.dismissed.extend(tx.all::<String>(dismissed, &[])?);
        let entries = "SELECT kind, from_book, from_id, to_book, to_id, amount FROM entries";
        tx.each(entries, &[], |entry| {
            self.count(entry);
            Ok(())
        })?;
        applications.iter().try_for_each(|application| (application.audit)(tx, &mut self))?;
        self.review_dues(tx)?;
        self.review_losses();
        super::closing::review(tx, &mut self)?;
        super::flags::review(tx, &mut self)?;
        let balances: BTreeMap<_, _> = std::mem::take(&mut self.balances).into_iter().collect();
        self.compare(tx, &balances)?;
        self.review_cards(&balances);
        self.review_terminals(tx, &balances)?;
        for (exception, card) in self.audit.exceptions.iter_mut().zip(self.listed) {
            exception.serial = card.map(|card| card.serial(tx)).transpose()?;
        }
        let sum = |wanted: fn(Book) -> bool| {
            balances
                .iter()
                .filter(|(account, _)| account.holds_money() && wanted(account.book))
                .map(|(_, &sum)| sum)
                .sum()
        };
        Ok(Audit {
            balanced: self.audit.faults.is_empty(),
            spent: sum(|book| book == Book::Sales),
            on_cards: sum(Book::is_shadow),
            in_accounts: sum(|book| book == Book::Account),
            suspense: sum(|book| book == Book::Suspense),
            held: sum(|book| book == Book::Held),
            owed: sum(|book| book == Book::Owed),
            rejected: tx
                .one("SELECT COUNT(*) FROM rejects WHERE closed IS NULL", &[])?
                .unwrap_or(0),
            ..self.audit
        })
    }

    pub(crate) fn count(&mut self, entry: Entry) {
        for (account, change) in entry.changes() {
            let balance = self.balances.entry(account).or_default();
            *balance = *balance + change;
            let Audit { opening, loaded, unloaded, .. } = &mut self.audit;
            match (entry.purpose, account.book.is_shadow(), account.book == Book::Suspense) {
                _ if !account.holds_money() => {}
                (Purpose::Opening, true, _) => *opening = *opening + change,
                (Purpose::Load, true, _) => *loaded = *loaded + change,
                (Purpose::Unload, false, false) => *unloaded = *unloaded + change,
                (Purpose::Return, ..) if account.book == Book::Cash => {
                    *unloaded = *unloaded + change
                }
                (Purpose::Loss, true, _) => {
                    let loss = self.losses.entry(CardId(account.id)).or_default();
                    *loss = *loss + change;
                }
                _ => {}
            }
        }
    }

    /// Accounts for money in suspense, or held.
    pub(crate) fn hold(&mut self, account: Account, amount: Total) {
        let held = self.held.entry(account).or_default();
        *held = *held + amount;
    }

    pub(crate) fn knows(&self, card: CardId) -> bool {
        self.cards.contains_key(&card)
    }

    pub(crate) fn raise(&mut self, card: Option<CardId>, exception: Exception) {
        if self.dismissed.contains(&exception.id) {
            return;
        }
        self.audit.open += 1;
        if self.listed.len() < LISTED && self.wanted.as_ref().is_none_or(|id| *id == exception.id) {
            self.listed.push(card);
            let amount =
                exception.amount.filter(|_| card.is_none_or(|card| card.unit() == Unit::Fen));
            self.audit.exceptions.push(Exception { amount, ..exception });
        }
    }

    /// Holds the stored balances, the settlement's figures and the suspense against the entries.
    fn compare(&mut self, tx: &mut Tx<'_>, balances: &BTreeMap<Account, Total>) -> Result<()> {
        let by_account =
            |rows: Vec<Balance>| rows.into_iter().map(|row| (row.account, row.balance)).collect();
        let stored = tx.all("SELECT book, id, balance FROM balances", &[])?;
        self.expect(by_account(stored), balances, |_| true);
        let takings =
            "SELECT 'sales' AS book, terminal AS id, CAST(SUM(amount) AS BIGINT) AS balance
                       FROM takings GROUP BY terminal";
        self.expect(by_account(tx.all(takings, &[])?), balances, |book| book == Book::Sales);
        let held = std::mem::take(&mut self.held).into_iter().collect();
        self.expect(held, balances, |book| book.is_parked() || book == Book::Owed);
        Ok(())
    }

    fn expect(
        &mut self,
        stored: BTreeMap<Account, Total>,
        balances: &BTreeMap<Account, Total>,
        covers: fn(Book) -> bool,
    ) {
        let unstored = balances.keys().filter(|a| covers(a.book) && !stored.contains_key(a));
        for account in stored.keys().chain(unstored) {
            let [stored, recomputed] =
                [&stored, balances].map(|sums| sums.get(account).copied().unwrap_or_default());
            if stored != recomputed && self.audit.faults.len() < LISTED {
                let owner = match (account.card(), account.terminal()) {
                    (Some(card), _) => card.to_string(),
                    (_, Some(terminal)) => terminal.to_string(),
                    _ => account.id.to_string(),
                };
                self.audit.faults.push(Imbalance { book: account.book, owner, stored, recomputed });
            }
        }
    }

    fn review_dues(&mut self, tx: &mut Tx<'_>) -> Result<()> {
        for due in Owed::all_open(tx)? {
            self.hold(due.account(), due.waiting);
            if due.waiting < Total::ZERO {
                let id = ExceptionId::OverCollected { due: due.id, more: -due.waiting };
                let exception = Exception::new(id, Cause::OverCollected);
                let card = due.shadow.card();
                self.raise(card, Exception { amount: Some(-due.waiting), ..exception });
            }
        }
        Ok(())
    }

    fn review_losses(&mut self) {
        for (card, loss) in std::mem::take(&mut self.losses) {
            let exception =
                Exception::new(ExceptionId::Loss { card, loss }, Cause::SpentAfterClosing);
            self.raise(Some(card), Exception { amount: Some(loss), ..exception });
        }
    }

    fn review_cards(&mut self, balances: &BTreeMap<Account, Total>) {
        let mut last_unknown = None;
        for (account, &balance) in balances {
            let (Some(card), book) = (account.card(), account.book) else { continue };
            if !self.knows(card) {
                if last_unknown.replace(card) != Some(card) {
                    self.raise(
                        Some(card),
                        Exception::new(ExceptionId::UnknownCard(card), Cause::UnknownCard),
                    );
                }
            } else if book.is_shadow()
                && balance + self.cards.get(&card).copied().unwrap_or_default() < Total::ZERO
            {
                let id = ExceptionId::Negative { card, book, balance };
                let exception = Exception::new(id, Cause::NegativeBalance { book });
                self.raise(Some(card), Exception { amount: Some(balance), ..exception });
            }
        }
    }

    fn review_terminals(
        &mut self,
        tx: &mut Tx<'_>,
        balances: &BTreeMap<Account, Total>,
    ) -> Result<()> {
        let mut unknown: BTreeSet<_> = balances.keys().filter_map(|a| a.terminal()).collect();
        for known in tx.all::<TerminalId>("SELECT id FROM terminals", &[])? {
            unknown.remove(&known);
        }
        for terminal in unknown {
            let exception =
                Exception::new(ExceptionId::UnknownTerminal(terminal), Cause::UnknownTerminal);
            self.raise(None, Exception { terminal: Some(terminal), ..exception });
        }
        Ok(())
    }
}
