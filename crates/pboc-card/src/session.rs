//! What the card forgets when it loses power.

use alloc::{boxed::Box, vec::Vec};

use pboc_proto::ecard::WalletId;
use pboc_proto::secure::Challenge;

use crate::memory::{DfId, Memory};
use crate::{bank, ecard, psam, purse};

#[derive(Clone, Default)]
pub(crate) struct Session {
    pub(crate) df: DfId,
    pub(crate) cursor: Cursor,
    /// The security states, 0 to 15, of the current DF and of the MF.
    pub(crate) state: u8,
    pub(crate) mf_state: u8,
    pub(crate) pin_verified: bool,
    /// The DF was empty when entered, so its rights do not apply until it is entered again.
    pub(crate) personalising: bool,
    pub(crate) challenge: Option<Challenge>,
    /// The data that a T=0 card holds for GET RESPONSE.
    pub(crate) waiting: Vec<u8>,
    pub(crate) transaction: Transaction,
    /// The E-Card Pass wallet that WRITE KEY writes to.
    pub(crate) wallet: Option<WalletId>,
    /// The PPSE has been selected since the MF was.
    pub(crate) contactless: bool,
}

/// The current elementary file and record, as indices.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cursor {
    pub(crate) file: Option<usize>,
    pub(crate) record: Option<usize>,
}

/// The state machine: which second step the card awaits.
#[derive(Clone, Default)]
pub(crate) enum Transaction {
    #[default]
    Idle,
    AwaitingDebit(purse::AwaitingDebit),
    AwaitingApproval(purse::AwaitingApproval),
    AwaitingWallet(ecard::Awaiting),
    AwaitingMac2(psam::AwaitingMac2),
    AwaitingBlocks(psam::AwaitingBlocks),
    Bank(Box<bank::Progress>),
}

impl Session {
    pub(crate) fn at_reset(memory: &Memory) -> Self {
        let mut session = Self::default();
        session.enter(DfId::MF, memory);
        session
    }

    /// Entering a DF drops every right that was won outside it, but for the MF's own state.
    pub(crate) fn enter(&mut self, df: DfId, memory: &Memory) {
        let mf_state = if df == DfId::MF { 0 } else { self.mf_state };
        let contactless =
            df != DfId::MF && (self.contactless || memory.df(df).is_contactless_directory());
        *self = Self {
            df,
            mf_state,
            contactless,
            personalising: memory.is_empty(df),
            ..Self::default()
        };
    }

    pub(crate) fn set_state(&mut self, state: u8) {
        self.state = state & 0x0F;
        if self.df == DfId::MF {
            self.mf_state = self.state;
        }
    }
}
