//! The terminal's durable memory: transactions in progress, results that the issuer has yet to
//! hear, the hotlist and the card types.
//!
//! The journal is a list of [`Event`]s. Each goes to the [`Store`] before it takes effect, so
//! replaying the stored events after a crash gives the state that the terminal last acted on.
//! With an [`Archive`] for earlier payments, that list stays short however many there are.

mod archive;
mod contact;
mod item;
mod notices;
mod purpose;
mod reference;
mod shift;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{boxed::Box, string::String, vec::Vec};

pub use archive::{Archive, KEPT_DAYS, Selection};
pub(crate) use contact::Contact;
pub(crate) use item::{AccountWork, ItemId, OnlineWork, PurchaseWork, Work};
pub use item::{CardId, Item};
pub(crate) use notices::Age;
use pboc_core::{Date, DateTime, Explain, Lang, explained_error, say};
use pboc_crypto::Factor;
use pboc_proto::card_type::CardTypes;
pub use purpose::{Pocket, Purpose};
pub use reference::{Reference, ReferenceError};
pub use shift::{Shift, ShiftTotal};

use pboc_proto::issuer::{Ending, Notice, Record};
use pboc_proto::purse::{Approval, Proof};
use pboc_proto::{Serial, TerminalCounter, TerminalId};
use serde::{Deserialize, Serialize};

/// A journal with no archive is rewritten without its spent events once it has this many.
const COMPACT_AFTER: usize = 4096;

/// Where events survive a loss of power.
pub trait Store {
    /// Succeeds only once the event is durable. After a failure it may or may not have been stored.
    fn append(&mut self, event: &Event) -> Result<(), StoreError>;

    /// Replaces all events, whole or not at all.
    fn replace(&mut self, events: &[Event]) -> Result<(), StoreError>;
}

/// One change to the journal. Store it with any self-describing serde format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Event(Change);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Change {
    Begun(Item),
    Approved {
        id: ItemId,
        approval: Approval,
    },
    Revised {
        id: ItemId,
        work: Work,
    },
    Answered {
        id: ItemId,
        answer: Proof,
    },
    Ended {
        id: ItemId,
        ending: Ending,
    },
    /// The issuer has these, or never needs to hear of them, and they are not kept.
    Forgotten(Vec<ItemId>),
    /// The issuer has these, and they are kept for a time.
    Acknowledged {
        ids: Vec<ItemId>,
        on: Date,
    },
    /// Some items are in the archive.
    Archived,
    Shifts {
        open: Shift,
        last: Option<Shift>,
    },
    Hotlist(BTreeSet<Factor>),
    CardTypes(CardTypes),
    /// For a journal with no archive.
    Notices(Vec<Notice>),
    Contact(Contact),
    /// What outlives the forgotten items.
    Carried {
        next: ItemId,
        stamps: Vec<Stamp>,
    },
}

/// The terminal counter and time of a PSAM's latest MAC1 that went to a card.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub(crate) terminal: TerminalId,
    pub(crate) counter: TerminalCounter,
    pub(crate) at: DateTime,
}

/// The state that the events add up to.
#[derive(Default)]
pub struct Journal {
    store: Option<Box<dyn Store>>,
    /// After a failed write the store and this state may differ, until the journal is opened again.
    broken: Option<StoreError>,
    stored_events: usize,
    next: ItemId,
    pending: Vec<Item>,
    /// What the issuer has yet to take.
    ended: BTreeMap<ItemId, Item>,
    /// What is done with, and has not gone to the archive.
    closed: BTreeMap<ItemId, Item>,
    archive: Option<Box<dyn Archive>>,
    needs_archive: bool,
    /// Payments in the archive that the issuer has yet to take.
    recalled: BTreeMap<ItemId, Item>,
    shift: Shift,
    last_shift: Option<Shift>,
    stamps: Vec<Stamp>,
    hotlist: BTreeSet<Factor>,
    card_types: CardTypes,
    notices: Vec<Notice>,
    contact: Contact,
}

impl Journal {
    /// A journal that does not outlive the process, for tests and simulations.
    pub fn in_memory() -> Self {
        Self::default()
    }

    /// Takes up where the events that `store` holds left off.
    pub fn open(store: impl Store + 'static, events: impl IntoIterator<Item = Event>) -> Self {
        let mut journal = Self { store: Some(Box::new(store)), ..Self::default() };
        events.into_iter().for_each(|event| journal.apply(event.0));
        journal
    }

    /// The transactions that were torn and wait for their card, oldest first.
    pub fn pending(&self) -> &[Item] {
        &self.pending
    }

    /// The ended transactions that the issuer has yet to take, oldest first.
    pub fn undelivered(&self) -> impl Iterator<Item = &Item> {
        let mut recalled = self.recalled.values().peekable();
        let mut ended = self.ended.values().peekable();
        core::iter::from_fn(move || match (recalled.peek(), ended.peek()) {
            (Some(one), Some(other)) if other.id < one.id => ended.next(),
            _ => recalled.next().or_else(|| ended.next()),
        })
    }

    /// The purchases with electronic cash among [`Journal::undelivered`].
    pub fn sales(&self) -> impl Iterator<Item = pboc_proto::bank::Sale> {
        self.undelivered().filter_map(Item::sale)
    }

    /// The other offline payments among [`Journal::undelivered`].
    pub fn records(&self) -> impl Iterator<Item = Record> {
        self.undelivered().filter_map(Item::record)
    }

    /// No MAC covers a serial's first two bytes, so they do not count.
    pub fn is_hotlisted(&self, serial: Serial) -> bool {
        self.hotlist.contains(&serial.factor())
    }

    /// Replaces the hotlist.
    pub fn set_hotlist(&mut self, serials: &[Serial]) -> Result<(), StoreError> {
        self.replace_hotlist(factors_of(serials))
    }

    fn replace_hotlist(&mut self, hotlist: BTreeSet<Factor>) -> Result<(), StoreError> {
        if hotlist == self.hotlist {
            return Ok(());
        }
        self.write(Change::Hotlist(hotlist))?;
        self.compact()
    }

    /// The scheme's added card types, as they were last fetched.
    pub fn card_types(&self) -> &CardTypes {
        &self.card_types
    }

    /// Replaces the card types.
    pub fn set_card_types(&mut self, types: CardTypes) -> Result<(), StoreError> {
        self.set_contact(self.contact.overtaking_replies())?;
        self.replace_card_types(types)
    }

    pub(crate) fn replace_card_types(&mut self, types: CardTypes) -> Result<(), StoreError> {
        if types == self.card_types {
            return Ok(());
        }
        self.write(Change::CardTypes(types))?;
        self.compact()
    }

    /// Writes down a new transaction, and gives it with its number.
    pub(crate) fn begin(&mut self, draft: Item) -> Result<Item, StoreError> {
        let item = Item { id: self.next, ..draft };
        self.write(Change::Begun(item.clone()))?;
        Ok(item)
    }

    /// The number of the next transaction, from 1.
    pub(crate) fn next_number(&self) -> u64 {
        self.next.0.saturating_add(1)
    }

    pub(crate) fn approve(&mut self, id: ItemId, approval: Approval) -> Result<(), StoreError> {
        self.write(Change::Approved { id, approval })
    }

    /// Replaces all that is known of a pending transaction.
    pub(crate) fn revise(&mut self, item: &mut Item, work: Work) -> Result<(), StoreError> {
        self.write(Change::Revised { id: item.id, work: work.clone() })?;
        item.work = work;
        Ok(())
    }

    pub(crate) fn answer(&mut self, id: ItemId, answer: Proof) -> Result<(), StoreError> {
        self.write(Change::Answered { id, answer })
    }

    pub(crate) fn end(&mut self, id: ItemId, ending: Ending) -> Result<(), StoreError> {
        self.write(Change::Ended { id, ending })
    }

    pub(crate) fn forget(&mut self, ids: Vec<ItemId>) -> Result<(), StoreError> {
        if ids.is_empty() {
            return Ok(());
        }
        self.write(Change::Forgotten(ids))?;
        self.tidy()
    }

    /// How many transactions have begun since this one.
    pub(crate) fn age(&self, item: &Item) -> u64 {
        self.next.0.saturating_sub(item.id.0.saturating_add(1))
    }

    pub(crate) fn stamp(&self, terminal: TerminalId) -> Option<Stamp> {
        self.stamps.iter().find(|stamp| stamp.terminal == terminal).copied()
    }

    fn write(&mut self, change: Change) -> Result<(), StoreError> {
        let event = Event(change);
        self.with_store(|store| store.append(&event))?;
        self.apply(event.0);
        Ok(())
    }

    fn compact(&mut self) -> Result<(), StoreError> {
        if self.store.is_none() {
            return Ok(());
        }
        let items = self.at_hand().cloned().map(Change::Begun);
        let rest = [
            Change::Hotlist(self.hotlist.clone()),
            Change::Carried { next: self.next, stamps: self.stamps.clone() },
            Change::Shifts { open: self.shift.clone(), last: self.last_shift.clone() },
        ];
        let mut events: Vec<Event> = items.chain(rest).map(Event).collect();

        if self.card_types != CardTypes::default() {
            events.push(Event(Change::CardTypes(self.card_types.clone())));
        }
        if !self.notices.is_empty() {
            events.push(Event(Change::Notices(self.notices.clone())));
        }
        if self.contact != Contact::default() {
            events.push(Event(Change::Contact(self.contact)));
        }
        if self.needs_archive {
            events.push(Event(Change::Archived));
        }
        self.with_store(|store| store.replace(&events))?;
        self.stored_events = events.len();
        Ok(())
    }

    fn with_store(
        &mut self,
        write: impl FnOnce(&mut dyn Store) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        if let (None, Some(store)) = (&self.broken, &mut self.store) {
            self.broken = write(&mut **store).err();
        }
        self.broken.clone().map_or(Ok(()), Err)
    }

    fn apply(&mut self, change: Change) {
        self.stored_events += 1;
        match change {
            Change::Begun(item) => {
                self.next = self.next.max(item.id.following());
                if let Some(stamp) = item.work.stamp() {
                    self.stamps.retain(|old| old.terminal != stamp.terminal);
                    self.stamps.push(stamp);
                }
                self.file(item);
            }
            Change::Approved { id, approval } => {
                self.pending
                    .iter_mut()
                    .filter(|item| item.id == id)
                    .for_each(|item| item.work.approve(approval));
            }
            Change::Revised { id, work } => {
                if let Some(item) = self.pending.iter_mut().find(|item| item.id == id) {
                    item.work = work;
                }
            }
            Change::Answered { id, answer } => {
                self.pending
                    .iter_mut()
                    .filter(|item| item.id == id)
                    .for_each(|item| item.answer = Some(answer));
            }
            Change::Ended { id, ending } => {
                if let Some(item) = self.take(id) {
                    self.shift.remove(&item);
                    self.file(Item { ending: Some(ending), ..item });
                }
            }
            Change::Forgotten(ids) => ids.into_iter().for_each(|id| _ = self.take(id)),
            Change::Acknowledged { ids, on } => {
                for id in ids {
                    if let Some(item) = self.ended.remove(&id) {
                        self.closed.insert(id, Item { closed: Some(on), ..item });
                    }
                }
            }
            Change::Notices(notices) => self.notices = notices,
            Change::Contact(contact) => self.contact = contact,
            Change::Archived => self.needs_archive = true,
            Change::Shifts { open, last } => (self.shift, self.last_shift) = (open, last),
            Change::Hotlist(hotlist) => self.hotlist = hotlist,
            Change::CardTypes(types) => self.card_types = types,
            Change::Carried { next, stamps } => (self.next, self.stamps) = (next, stamps),
        }
    }

    fn file(&mut self, item: Item) {
        let Some(ending) = item.ending else { return self.pending.push(item) };
        self.shift.add(&item);
        if item.closed.is_some() {
            self.closed.insert(item.id, item);
            return;
        }
        if item.concerns_the_issuer() {
            self.ended.insert(item.id, item);
            return;
        }
        let is_worth_keeping = ending != Ending::NotDone || item.reference.is_some();
        if is_worth_keeping && let Some(begun) = item.begun_at() {
            self.closed.insert(item.id, Item { closed: Some(begun.date()), ..item });
        }
    }

    fn take(&mut self, id: ItemId) -> Option<Item> {
        match self.pending.iter().position(|item| item.id == id) {
            Some(position) => Some(self.pending.remove(position)),
            None => self.ended.remove(&id),
        }
    }
}

fn factors_of(serials: &[Serial]) -> BTreeSet<Factor> {
    serials.iter().map(|serial| serial.factor()).collect()
}

/// The journal could not be read or written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoreError {
    en: String,
    zh: String,
}

impl StoreError {
    pub fn new(cause: &(impl Explain + ?Sized)) -> Self {
        Self { en: cause.explain(Lang::En), zh: cause.explain(Lang::Zh) }
    }
}

impl Explain for StoreError {
    fn explain(&self, lang: Lang) -> String {
        say!(
            lang,
            "the terminal's journal failed: {}",
            "终端流水出错：{}",
            lang.pick(&self.en, &self.zh)
        )
    }
}

explained_error!(StoreError);
