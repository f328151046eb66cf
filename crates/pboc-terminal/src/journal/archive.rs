//! What a sale has no need to read: earlier payments, sent or not.
//!
//! A transaction is *closed* once the issuer has acknowledged it, or if the issuer need not hear of
//! it. The journal keeps it for [`KEPT_DAYS`] more. Its reference holds for that long, and it can be
//! sent again to a ledger that has lost it.

use alloc::{boxed::Box, vec::Vec};

use pboc_core::Date;
use pboc_proto::issuer::{Ending, Notice};

use super::{COMPACT_AFTER, Change, Item, ItemId, Journal, Purpose, Reference, StoreError};

/// For how many days a journal keeps a transaction after the issuer has acknowledged it.
pub const KEPT_DAYS: u32 = 60;

/// The journal moves what it can to its archive once it has this many spent events.
const ARCHIVE_AFTER: usize = 256;

/// Holds ended transactions for a [`Journal`], so that its own events stay few. An [`Item`] can be
/// stored with any self-describing serde format.
pub trait Archive {
    /// Stores all or none, durably. Each replaces the one with its [`Item::number`].
    fn put(&mut self, items: &[Item]) -> Result<(), StoreError>;

    /// The chosen items, in any order.
    fn get(&mut self, selection: Selection<'_>) -> Result<Vec<Item>, StoreError>;

    /// Drops the items whose [`Item::closed_on`] is before this day.
    fn drop_closed_before(&mut self, day: Date) -> Result<(), StoreError>;

    /// What [`Archive::set_notices`] last stored, in any order.
    fn notices(&mut self) -> Result<Vec<Notice>, StoreError>;

    /// Replaces the issuer's notices, durably, whole or not at all.
    fn set_notices(&mut self, notices: &[Notice]) -> Result<(), StoreError>;
}

/// Some of an archive's items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selection<'a> {
    /// Those with no [`Item::closed_on`].
    Unsent,
    /// The others.
    Closed,
    /// Those with this [`Item::reference`].
    Named(&'a Reference),
    /// This many, with the highest numbers.
    Latest(u32),
}

impl Journal {
    /// Lets the journal move earlier payments to `archive`. Give it the same one each time.
    ///
    /// Until [`Journal::recall`], [`Journal::undelivered`] lacks the payments that are there already.
    pub fn with_archive(mut self, mut archive: impl Archive + 'static) -> Result<Self, StoreError> {
        // Events that were lost or put back from a copy must not give out a number again.
        for latest in archive.get(Selection::Latest(1))? {
            self.next = self.next.max(latest.id.following());
        }
        self.archive = Some(Box::new(archive));
        Ok(self)
    }

    /// Whether the journal has moved anything to an archive, and so is not whole without it.
    pub fn needs_archive(&self) -> bool {
        self.needs_archive
    }

    /// Reads the archive's unsent payments, so that [`Journal::undelivered`] has them all.
    pub fn recall(&mut self) -> Result<(), StoreError> {
        for item in self.archived(Selection::Unsent)? {
            self.recalled.insert(item.id, item);
        }
        Ok(())
    }

    /// The closed transactions that are still kept, oldest first.
    pub fn closed(&mut self) -> Result<Vec<Item>, StoreError> {
        let mut items = self.archived(Selection::Closed)?;
        items.extend(self.closed.values().cloned());
        Ok(oldest_first(items))
    }

    /// The last `count` transactions that are kept, in any state, oldest first.
    pub fn latest(&mut self, count: u32) -> Result<Vec<Item>, StoreError> {
        let mut items = self.archived(Selection::Latest(count))?;
        items.extend(self.at_hand().cloned());
        let mut items = oldest_first(items);
        Ok(items.split_off(items.len().saturating_sub(count as usize)))
    }

    /// Every attempt that is kept under this reference, oldest first.
    pub fn named(&mut self, reference: &Reference) -> Result<Vec<Item>, StoreError> {
        let mut items = self.archived(Selection::Named(reference))?;
        items.extend(self.at_hand().filter(|item| item.reference() == Some(reference)).cloned());
        Ok(oldest_first(items))
    }

    /// The transaction that has used a reference up: one that has moved money, or may have. Sales
    /// and loads each have references of their own.
    pub fn holder_of(
        &mut self,
        reference: &Reference,
        purpose: Purpose,
    ) -> Result<Option<Item>, StoreError> {
        let holds = |item: &Item| item.purpose() == purpose && item.ending != Some(Ending::NotDone);
        Ok(self.named(reference)?.into_iter().find(holds))
    }

    /// Closes ended transactions that the issuer has taken.
    pub(crate) fn acknowledge(&mut self, ids: Vec<ItemId>, on: Date) -> Result<(), StoreError> {
        let (recalled, own): (Vec<_>, Vec<_>) =
            ids.into_iter().partition(|id| self.recalled.contains_key(id));
        self.close_in_archive(&recalled, on)?;
        let is_kept = |id| self.ended.get(id).is_some_and(|item| self.would_keep(item));
        if !own.iter().any(is_kept) {
            return self.forget(own);
        }
        self.write(Change::Acknowledged { ids: own, on })?;
        self.tidy()
    }

    fn close_in_archive(&mut self, ids: &[ItemId], on: Date) -> Result<(), StoreError> {
        let items = ids.iter().filter_map(|id| self.recalled.get(id));
        let items: Vec<Item> =
            items.map(|item| Item { closed: Some(on), ..item.clone() }).collect();
        if let Some(archive) = &mut self.archive
            && !items.is_empty()
        {
            archive.put(&items)?;
        }
        for id in ids {
            self.recalled.remove(id);
        }
        Ok(())
    }

    /// A store with no archive may be a small flash, so it keeps only what a reference needs.
    fn would_keep(&self, item: &Item) -> bool {
        let has_room = self.archive.is_some() || self.store.is_none();
        has_room || item.reference.is_some()
    }

    /// Rewrites the journal without its spent events, if they are many.
    pub(crate) fn tidy(&mut self) -> Result<(), StoreError> {
        if self.archive.is_none() {
            self.drop_old_closed();
            let live_events = self.pending.len() + self.ended.len();
            let is_due = self.stored_events > COMPACT_AFTER + 4 * live_events + self.closed.len();
            if !is_due || self.store.is_none() {
                return Ok(());
            }
            self.closed.retain(|_, item| item.reference.is_some());
            return self.compact();
        }
        let reports = self.ended.values().filter(|item| !item.is_payment());
        if self.stored_events <= ARCHIVE_AFTER + self.pending.len() + reports.count() {
            return Ok(());
        }
        // An archive that fails stops no sale: the events go on holding everything.
        if self.move_to_archive().is_err() {
            return Ok(());
        }
        self.compact()
    }

    /// A crash before the events are rewritten leaves items in both places. The events then count.
    fn move_to_archive(&mut self) -> Result<(), StoreError> {
        let Some(archive) = &mut self.archive else { return Ok(()) };
        let payments = self.ended.values().filter(|item| item.is_payment());
        let items: Vec<Item> = payments.chain(self.closed.values()).cloned().collect();
        // The earliest day stands for today, so that a clock that was briefly ahead drops nothing.
        let today = items.iter().filter_map(Item::day).min();
        if let Some(day) = today.and_then(first_day_kept) {
            archive.drop_closed_before(day)?;
        }
        archive.put(&items)?;

        self.needs_archive = true;
        self.closed.clear();
        self.recalled.extend(self.ended.extract_if(.., |_, item| item.is_payment()));
        Ok(())
    }

    fn drop_old_closed(&mut self) {
        let today = self.closed.values().next_back().and_then(Item::closed_on);
        let Some(first_day) = today.and_then(first_day_kept) else { return };
        while let Some(oldest) = self.closed.first_entry()
            && oldest.get().closed < Some(first_day)
        {
            oldest.remove();
        }
    }

    /// The archive's items, but for those of which the events have a later word.
    fn archived(&mut self, selection: Selection<'_>) -> Result<Vec<Item>, StoreError> {
        let Some(archive) = &mut self.archive else { return Ok(Vec::new()) };
        let mut items = archive.get(selection)?;
        items.retain(|item| !self.ended.contains_key(&item.id));
        items.retain(|item| !self.closed.contains_key(&item.id));
        Ok(items)
    }

    /// The items that the events hold.
    pub(super) fn at_hand(&self) -> impl Iterator<Item = &Item> {
        self.closed.values().chain(self.ended.values()).chain(&self.pending)
    }
}

impl Item {
    /// Whether it waits for clearing. A report is sent at the first chance, so it stays at hand.
    pub(crate) fn is_payment(&self) -> bool {
        self.record().is_some() || self.sale().is_some()
    }

    /// The last day on which something is known to have happened to it.
    fn day(&self) -> Option<Date> {
        self.closed.or(self.begun_at().map(|at| at.date()))
    }
}

fn first_day_kept(today: Date) -> Option<Date> {
    let seconds = i64::from(KEPT_DAYS) * 24 * 60 * 60;
    Some(today.at(0, 0, 0)?.plus_seconds(-seconds)?.date())
}

fn oldest_first(mut items: Vec<Item>) -> Vec<Item> {
    items.sort_by_key(|item| item.id);
    items
}
