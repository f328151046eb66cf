//! What a terminal keeps over a loss of power.

use alloc::{string::String, vec::Vec};

use pboc_proto::bank::{Event, Objects};
use serde::{Deserialize, Serialize};

use crate::messages::Record;
use crate::pki::{Certificate, Trust};
use crate::{Dialect, Place, TerminalData};

/// The terminal's data, certificates, parameters, reversals and script notices. It holds no secret.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    pub(super) data: Option<TerminalData>,
    pub(super) is_personalised: bool,
    pub(super) dialect: Dialect,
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

impl Memory {
    /// As it comes from the factory.
    pub fn blank(dialect: Dialect) -> Self {
        Self { dialect, ..Self::default() }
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

    pub(super) fn oldest(&self, centre: &str, event: Event) -> Option<&Advice> {
        self.advices.iter().find(|advice| advice.centre == centre && advice.event == event)
    }
}
