//! The gates that commands pass: rights, keys, try counters and secure messaging.

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_crypto::Key;
use pboc_proto::KeyIndex;
use pboc_proto::fmcos::{KeyType, Protection, Right};
use pboc_proto::secure::Envelope;
use zeroize::Zeroizing;

use crate::card::{Card, Request, require};
use crate::memory::{DfId, Life, StoredKey};

/// Where a key is stored. Only a lookup makes one, and keys are never removed during a command.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    df: DfId,
    position: usize,
}

impl Card {
    pub(crate) fn check_right(&self, right: Right) -> Result<(), Status> {
        let session = &self.session;
        require(
            session.personalising || right.passes(session.state, session.mf_state),
            Status::SECURITY_NOT_SATISFIED,
        )
    }

    /// Keys are found by type as well as index, so each serves its own function only (8.1.2).
    pub(crate) fn find_key(&self, df: DfId, kind: KeyType, index: KeyIndex) -> Option<Slot> {
        let position = self.memory.df(df).keys.as_ref()?.position(kind, index)?;
        Some(Slot { df, position })
    }

    /// For a command that names no key: the one at `usual`, or else the first of its type.
    pub(crate) fn find_any_key(&self, df: DfId, kind: KeyType, usual: KeyIndex) -> Option<Slot> {
        let position = self.memory.df(df).keys.as_ref()?.position_or_first(kind, usual)?;
        Some(Slot { df, position })
    }

    /// The current DF's key of this type, for a command that names no key.
    pub(crate) fn own_key(&self, kind: KeyType) -> Result<Slot, Status> {
        self.find_any_key(self.session.df, kind, KeyIndex(0)).ok_or(Status::DATA_NOT_FOUND)
    }

    pub(crate) fn stored(&self, slot: Slot) -> Result<&StoredKey, Status> {
        let file = self.memory.df(slot.df).keys.as_ref();
        file.and_then(|file| file.keys.get(slot.position)).ok_or(Status::DATA_NOT_FOUND)
    }

    pub(crate) fn edit_key(&mut self, slot: Slot, edit: impl FnOnce(&mut StoredKey)) {
        let file = self.memory.df_mut(slot.df).keys.as_mut();
        if let Some(key) = file.and_then(|file| file.keys.get_mut(slot.position)) {
            edit(key);
        }
    }

    /// The key itself, if its right of use passes.
    pub(crate) fn use_key(&self, slot: Slot) -> Result<Key, Status> {
        let stored = self.stored(slot)?;
        self.check_right(stored.usage)?;
        stored.secret.key()
    }

    /// Counts one attempt. Gives the tries that remain after a failure, or 6983 if there were none.
    pub(crate) fn count_try(&mut self, slot: Slot, passed: bool) -> Result<Result<(), u8>, Status> {
        let (_, tries) = self.stored(slot)?.counted();
        let after_failure = tries.left.checked_sub(1).ok_or(Status::AUTHENTICATION_BLOCKED)?;
        let left = if passed { tries.most } else { after_failure };
        if left != tries.left {
            self.edit_key(slot, |key| key.set_tries_left(left));
        }
        Ok(if passed { Ok(()) } else { Err(left) })
    }

    /// For the commands that undo a block: too many wrong MACs end the application for good.
    pub(crate) fn count_recovery_try(&mut self, slot: Slot, passed: bool) -> Result<(), Status> {
        match self.count_try(slot, passed)? {
            Ok(()) => Ok(()),
            Err(0) => {
                self.df_mut().life = Life::BlockedForGood;
                Err(Status::BLOCKED_FOR_GOOD)
            }
            Err(_) => Err(Status::WRONG_SECURE_MESSAGE),
        }
    }

    /// What secures this command under that key. 6987 without a MAC, and 6984 without a challenge.
    pub(crate) fn envelope(&self, slot: Slot, request: &Request<'_>) -> Result<Envelope, Status> {
        require(request.command.data.len() >= 4, Status::MAC_MISSING)?;
        let challenge = request.challenge.ok_or(Status::NO_CHALLENGE)?;
        Ok(Envelope::new(self.chip().secure_messaging, &self.use_key(slot)?, challenge))
    }

    /// The data that a command wants written, once its protection is checked and removed.
    /// A MAC that was not demanded is checked all the same.
    pub(crate) fn unwrap(
        &self,
        request: &Request<'_>,
        protection: Protection,
        (kind, index): (KeyType, KeyIndex),
    ) -> Result<Zeroizing<Vec<u8>>, Status> {
        let command = request.command;
        if !command.is_secured() {
            require(protection == Protection::None, Status::SECURITY_NOT_SATISFIED)?;
            return Ok(Zeroizing::new(command.data.clone()));
        }
        let slot = self.find_key(self.session.df, kind, index).ok_or(Status::DATA_NOT_FOUND)?;
        let envelope = self.envelope(slot, request)?;
        let data = envelope.verify(command)?;
        match protection {
            Protection::Encrypted => envelope.decrypt(data),
            Protection::None | Protection::Mac => Ok(Zeroizing::new(data.to_vec())),
        }
    }
}
