//! What a terminal keeps over a loss of power.

use alloc::{collections::BTreeSet, string::String, vec::Vec};

use pboc_proto::bank::{Event, Objects};
use serde::{Deserialize, Serialize};

use super::Habit;
use crate::messages::Record;
use crate::pki::{Certificate, Trust, Units};
use crate::{Dialect, Place, TerminalData};

/// For each centre.
const MOST_ADVICES: usize = 32;

/// The terminal's data, certificates, parameters, reversals and script notices. It holds no secret.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    pub(super) data: Option<TerminalData>,
    pub(super) is_personalised: bool,
    pub(super) dialect: Dialect,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    habits: BTreeSet<Habit>,
    #[serde(default, skip_serializing_if = "Units::is_default")]
    pub(super) units: Units,
    pub(super) certificate: Option<Certificate>,
    pub(super) root: Option<Certificate>,
    pub(super) second_root: Option<Certificate>,
    pub(super) pin_certificates: Vec<Certificate>,
    pub(super) parameters: Objects,
    /// Of the last transaction, for tag 9F41.
    pub(super) sequence: u32,
    /// Oldest first.
    pub(super) advices: Vec<Advice>,
}

/// What one centre has yet to fetch about one transaction.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Advice {
    pub(super) centre: String,
    pub(super) sequence: u32,
    #[serde(flatten)]
    pub(super) event: Event,
    pub(super) record: Record,
}

impl Advice {
    /// A notice of success only spares the issuer a wait: the card's next balance tells it as much.
    /// A reversal, and a notice of failure or doubt, must reach the centre.
    pub(super) fn is_pressing(&self) -> bool {
        self.event == Event::Reversal || !self.record.has_scripts_done()
    }
}

impl Memory {
    /// As it comes from the factory.
    pub fn blank(dialect: Dialect) -> Self {
        Self { dialect, ..Self::default() }
    }

    /// The same, for a terminal with these habits and no others.
    #[must_use]
    pub fn with_habits(self, habits: &[Habit]) -> Self {
        Self { habits: habits.iter().copied().collect(), ..self }
    }

    /// The same, for a terminal whose CA gives the roles these units.
    #[must_use]
    pub fn with_units(self, units: Units) -> Self {
        Self { units, ..self }
    }

    /// Whether it has a habit, a CA's own units, or the algorithm byte first.
    pub fn has_outside_settings(&self) -> bool {
        !self.habits.is_empty() || !self.units.is_default() || self.dialect.algorithm_first
    }

    pub(super) fn has(&self, habit: Habit) -> bool {
        self.habits.contains(&habit)
    }

    pub fn terminal_data(&self) -> Option<TerminalData> {
        self.data
    }

    /// How many reversals and script notices wait for a centre.
    pub fn waiting(&self) -> usize {
        self.advices.len()
    }

    pub(super) fn trust(&self) -> Option<Trust<'_>> {
        Some(Trust { root: self.root.as_ref()?, second: self.second_root.as_ref() })
    }

    /// Appendix A: the PIN certificate with the centre's name, or else the only one.
    pub(super) fn pin_index(&self, centre: &str) -> Option<usize> {
        let named = self.pin_certificates.iter().position(|pin| pin.name() == centre);
        named.or((self.pin_certificates.len() == 1).then_some(0))
    }

    /// Outside a channel, the PIN certificate is the first.
    pub(super) fn at(&self, place: Place, centre: Option<&str>) -> Option<&Certificate> {
        match place {
            Place::Terminal => self.certificate.as_ref(),
            Place::Root => self.root.as_ref(),
            Place::SecondRoot => self.second_root.as_ref(),
            Place::Pin => {
                self.pin_certificates.get(centre.map_or(Some(0), |centre| self.pin_index(centre))?)
            }
        }
    }

    pub(super) fn advices_for(&self, centre: &str) -> impl Iterator<Item = &Advice> {
        self.advices.iter().filter(move |advice| advice.centre == centre)
    }

    /// The oldest that is pressing, or else the oldest.
    pub(super) fn next_advice(&self, centre: &str, event: Event) -> Option<&Advice> {
        let of_kind = self.advices_for(centre).filter(|advice| advice.event == event);
        of_kind.min_by_key(|advice| !advice.is_pressing())
    }

    /// Makes `new` all that its centre is to hear of the transaction with this sequence number. Past
    /// [`MOST_ADVICES`], that centre's oldest notice of success gives way.
    pub(super) fn set_advice(&mut self, sequence: u32, new: Option<Advice>) {
        self.sequence = sequence;
        self.advices.retain(|advice| advice.sequence != sequence);
        let Some(new) = new else { return };
        if !new.is_pressing() && self.has(Habit::NoSuccessNotice) {
            return;
        }
        if self.advices_for(&new.centre).count() >= MOST_ADVICES {
            let may_go = |old: &Advice| old.centre == new.centre && !old.is_pressing();
            if let Some(index) = self.advices.iter().position(may_go) {
                self.advices.remove(index);
            }
        }
        self.advices.push(new);
    }

    /// Whether a transaction of this centre would find no room for its reversal.
    pub(super) fn is_full_for(&self, centre: &str) -> bool {
        self.advices_for(centre).filter(|advice| advice.is_pressing()).count() >= MOST_ADVICES
    }
}
