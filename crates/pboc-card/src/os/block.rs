//! APPLICATION BLOCK, APPLICATION UNBLOCK and CARD BLOCK.

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_proto::fmcos::KeyType;

use super::access::Slot;
use crate::card::{Answer, Card, Request, require};
use crate::memory::Life;
use crate::session::Transaction;

impl Card {
    /// 6.2.3.
    pub(super) fn block_application(&mut self, permanent: bool, request: &Request<'_>) -> Answer {
        let (_, signed) = self.maintenance_mac(request)?;
        require(signed, Status::WRONG_SECURE_MESSAGE)?;
        self.df_mut().life = if permanent { Life::BlockedForGood } else { Life::Blocked };
        self.session.transaction = Transaction::Idle;
        Ok(Vec::new())
    }

    /// 6.2.4.
    pub(super) fn unblock_application(&mut self, request: &Request<'_>) -> Answer {
        let (slot, signed) = self.maintenance_mac(request)?;
        require(self.df().life == Life::Blocked, Status::CONDITIONS_NOT_SATISFIED)?;
        self.count_recovery_try(slot, signed)?;
        let df = self.df_mut();
        df.life = Life::Active;
        df.psam.forgive_wrong_mac2s();
        Ok(Vec::new())
    }

    /// 6.2.5.
    pub(super) fn block_card(&mut self, request: &Request<'_>) -> Answer {
        let (_, signed) = self.maintenance_mac(request)?;
        require(signed, Status::WRONG_SECURE_MESSAGE)?;
        self.memory.block();
        Ok(Vec::new())
    }

    /// Whether a command whose data is a MAC alone has the right one.
    fn maintenance_mac(&self, request: &Request<'_>) -> Result<(Slot, bool), Status> {
        require(matches!(request.command.data.len(), 0 | 4), Status::WRONG_LENGTH)?;
        let slot = self.own_key(KeyType::Maintenance)?;
        Ok((slot, self.envelope(slot, request)?.verify(request.command).is_ok()))
    }
}
