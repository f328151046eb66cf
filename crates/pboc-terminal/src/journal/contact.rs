//! What a terminal remembers of its dealings with the issuer. The serde form is stored.

use pboc_proto::issuer::LedgerMark;
use serde::{Deserialize, Serialize};

use super::{Change, Journal, StoreError};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contact {
    /// The number of the last parcel.
    pub(crate) sent: u64,
    /// The least numbers of parcel and reply that a reply must have to be the latest word.
    pub(crate) latest: (u64, u64),
    /// The ledger that the issuer last had.
    pub(crate) heard: Option<LedgerMark>,
    /// The ledger that has all that is closed here.
    pub(crate) served: Option<LedgerMark>,
}

impl Contact {
    /// After word over the network, which is later than the reply to any parcel so far.
    pub(crate) fn overtaking_replies(self) -> Self {
        if self.sent == 0 {
            return self;
        }
        Self { latest: (self.sent.saturating_add(1), 0), ..self }
    }
}

impl Journal {
    /// Whether the issuer's ledger is known to have been restored, and has yet to be sent what this
    /// journal keeps.
    pub fn must_send_again(&self) -> bool {
        self.contact.heard != self.contact.served
    }

    pub(crate) fn contact(&self) -> Contact {
        self.contact
    }

    pub(crate) fn set_contact(&mut self, contact: Contact) -> Result<(), StoreError> {
        if contact == self.contact {
            return Ok(());
        }
        self.write(Change::Contact(contact))
    }
}
