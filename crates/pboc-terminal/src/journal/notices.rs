//! The issuer's notices, from which the hotlist follows.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use pboc_proto::Serial;
use pboc_proto::issuer::{Bulletin, Notice, Ruling, Topic};

use super::{Change, Journal, StoreError};

/// How recent a bulletin is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Age {
    /// The terminal has heard nothing later.
    Latest,
    Overtaken,
}

impl Journal {
    /// The latest on each topic. A sale has no need of them, so an archive holds them if there is one.
    pub(crate) fn notices(&mut self) -> Result<Vec<Notice>, StoreError> {
        let Some(archive) = &mut self.archive else { return Ok(self.notices.clone()) };
        Ok(latest(self.notices.iter().chain(&archive.notices()?)).into_values().collect())
    }

    /// Brings the hotlist up to date, and gives the notices that the bulletin lacks.
    ///
    /// A card leaves the list by a later notice. Its mere absence counts only in the latest bulletin
    /// of a ledger that was never restored, and only if it came onto the list with no notice.
    pub(crate) fn take_bulletin(
        &mut self,
        bulletin: &Bulletin,
        age: Age,
    ) -> Result<Vec<Notice>, StoreError> {
        let own = self.notices()?;
        let issued = latest(&bulletin.notices);
        let all: Vec<Notice> = latest(issued.values().chain(&own)).into_values().collect();

        let is_whole = age == Age::Latest && bulletin.ledger.is_none();
        let mut hotlist = if is_whole { Default::default() } else { self.hotlist.clone() };
        for notice in &all {
            match notice.ruling {
                Ruling::Listed(serial) => _ = hotlist.insert(serial.factor()),
                Ruling::Unlisted(serial) => _ = hotlist.remove(&serial.factor()),
                Ruling::Revoked(_) | Ruling::Returned(_) => {}
            }
        }
        if all != own {
            self.store_notices(&all)?;
        }
        self.replace_hotlist(hotlist)?;

        let is_lost = |notice: &Notice| issued.get(&notice.topic()) != Some(notice);
        Ok(all.into_iter().filter(is_lost).collect())
    }

    /// Adds to the hotlist, and drops nothing.
    pub(crate) fn extend_hotlist(&mut self, serials: &[Serial]) -> Result<(), StoreError> {
        let mut hotlist = super::factors_of(serials);
        hotlist.extend(&self.hotlist);
        self.replace_hotlist(hotlist)
    }

    /// Whether the hotlist has just these cards.
    pub(crate) fn has_hotlist(&self, serials: &[Serial]) -> bool {
        self.hotlist == super::factors_of(serials)
    }

    /// How many cards the terminal refuses.
    pub fn hotlist_len(&self) -> usize {
        self.hotlist.len()
    }

    fn store_notices(&mut self, notices: &[Notice]) -> Result<(), StoreError> {
        if let Some(archive) = &mut self.archive {
            return archive.set_notices(notices);
        }
        self.write(Change::Notices(notices.into()))?;
        self.compact()
    }
}

/// Of two that tie, the first counts.
fn latest<'a>(notices: impl IntoIterator<Item = &'a Notice>) -> BTreeMap<Topic, Notice> {
    let mut latest = BTreeMap::new();
    for notice in notices {
        let known = latest.entry(notice.topic()).or_insert(*notice);
        if notice.overrides(known) {
            *known = *notice;
        }
    }
    latest
}
