//! A reader, and the hand that moves card images in and out of it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use pboc_core::{CardLink, Explain, LinkError};
use pboc_io::ImageCard;
use pboc_proto::chip::Contactless;
use pboc_reader::{Config, Identity, Mishap, Reader, Slot, SlotKind};
use pboc_terminal::Party;

use super::console::{Order, TearKind};
use crate::context::{Context, lang, tr};
use crate::devices;
use crate::report::{Failure, Result, warn};

/// An image in the reader. It is locked until it leaves.
pub(super) struct Served {
    link: devices::Slot,
    path: PathBuf,
}

impl CardLink for Served {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.link.reset().inspect_err(|error| warn(error.explain(lang())))
    }

    /// The terminal learns only that the exchange failed, so the cause is told here.
    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.link.transmit(command).inspect_err(|error| warn(error.explain(lang())))
    }
}

pub(super) struct Rig<'a> {
    pub(super) reader: Reader<Served>,
    context: &'a Context,
    /// The user's card that last left.
    last: Option<PathBuf>,
    return_after: Option<Duration>,
    /// When `last` comes back by itself, and where to.
    returning: Option<(Duration, Slot)>,
}

impl<'a> Rig<'a> {
    pub(super) fn new(context: &'a Context, config: Config, back: Option<Duration>) -> Self {
        let reader = Reader::new(config);
        Self { reader, context, last: None, return_after: back, returning: None }
    }

    pub(super) fn obey(&mut self, order: Order, now: Duration) -> Result<()> {
        match order {
            Order::Put(slot, Some(path)) => self.put(slot, &path)?,
            Order::Put(slot, None) => self.put_back(slot)?,
            Order::Sam(path) => self.put_sam(&path)?,
            Order::Remove(slot) => self.remove(slot.unwrap_or(self.user_s_slot()))?,
            Order::Tear(exchange, kind) => self.tear(exchange, kind),
            Order::Off => self.reader.switch_off(),
            // A failed self-test shows on the panel.
            Order::On => _ = self.reader.switch_on(now),
            Order::Status | Order::Quit => {}
        }
        Ok(())
    }

    pub(super) fn put(&mut self, slot: Slot, path: &Path) -> Result<()> {
        let image = ImageCard::open(path)?;
        let chip = image.card().chip();
        let identity = match chip.contactless {
            Contactless::A => Identity::type_a(chip.whole_uid()),
            Contactless::B => Identity::type_b(chip.uid),
        };
        let party = if slot.kind() == SlotKind::Sam { Party::Psam } else { Party::Card };
        let card =
            Served { link: devices::Slot::over(self.context, image, party), path: path.into() };
        if slot == Slot::CONTACTLESS {
            self.reader.present(card, identity);
            return Ok(());
        }
        let taken = |_| Failure::input(tr!("slot {slot} holds a card", "卡座 {slot} 中已有卡片"));
        self.reader.insert(slot, card).map_err(taken)
    }

    pub(super) fn put_sam(&mut self, path: &Path) -> Result<()> {
        let mut slots = (0x10..=0x1F).filter_map(Slot::new);
        let free = slots.find(|&slot| !self.reader.holds(slot));
        let full = || Failure::input(tr!("all 16 PSAM slots are taken", "16 个 PSAM 卡座均已占用"));
        self.put(free.ok_or_else(full)?, path)
    }

    fn put_back(&mut self, slot: Slot) -> Result<()> {
        let unknown =
            || Failure::input(tr!("no card has left: name a file", "没有卡片离开过，请指定文件"));
        self.put(slot, &self.last.clone().ok_or_else(unknown)?)?;
        (self.last, self.returning) = (None, None);
        Ok(())
    }

    fn remove(&mut self, slot: Slot) -> Result<()> {
        let empty = || Failure::input(tr!("there is no card to remove", "没有可移走的卡片"));
        let card = self.reader.remove(slot).ok_or_else(empty)?;
        if slot.kind() != SlotKind::Sam {
            (self.last, self.returning) = (Some(card.path), None);
        }
        Ok(())
    }

    /// The field, unless the only user's card is in the contact slot.
    fn user_s_slot(&self) -> Slot {
        let contact = self.reader.holds(Slot::CONTACT) && !self.reader.holds(Slot::CONTACTLESS);
        if contact { Slot::CONTACT } else { Slot::CONTACTLESS }
    }

    pub(super) fn tear(&mut self, exchange: u32, kind: TearKind) {
        let mishap = match kind {
            TearKind::After => Mishap::LeavesAfter,
            TearKind::Before => Mishap::LeavesBefore,
            TearKind::Mute => Mishap::FallsMute,
        };
        self.reader.arrange(self.user_s_slot(), exchange, mishap);
    }

    /// Lets go of a torn card's image, and brings one back when it is due. Tells what happened.
    pub(super) fn tend_torn_cards(&mut self, now: Duration) -> Vec<String> {
        let mut events = Vec::new();
        if let Some((slot, card)) = self.reader.take_torn() {
            self.last = Some(card.path);
            self.returning = self.return_after.map(|time| (now.saturating_add(time), slot));
            events.push(tr!("the card was torn away", "卡片被拔离"));
        }
        if let Some((_, slot)) = self.returning.take_if(|(due, _)| now >= *due) {
            events.push(match self.put_back(slot) {
                Ok(()) => tr!("the card is back", "卡片已放回"),
                Err(failure) => failure.message,
            });
        }
        events
    }
}
