//! VERIFY, PIN UNBLOCK, CHANGE PIN and RELOAD PIN.

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_crypto::{Mac, secrets_equal};
use pboc_proto::KeyIndex;
use pboc_proto::fmcos::KeyType;
use pboc_proto::purse::reload_pin_mac;

use super::access::Slot;
use crate::card::{Answer, Card, Request, require};
use crate::memory::{DfId, Secret};

impl Card {
    /// 6.2.16.
    pub(crate) fn verify(&mut self, index: KeyIndex, pin: &[u8]) -> Answer {
        require((2..=8).contains(&pin.len()), Status::WRONG_LENGTH)?;
        let slot = self.pin_slot(index).ok_or(Status::DATA_NOT_FOUND)?;
        let stored = self.stored(slot)?;
        self.check_right(stored.usage)?;
        let (next, _) = stored.counted();

        let verdict = self.count_try(slot, same_pin(&stored.secret.bytes, pin))?;
        self.session.pin_verified = verdict.is_ok();
        self.session.set_state(if verdict.is_ok() { next } else { 0 });
        verdict.map(|()| Vec::new()).map_err(Status::failed_with_tries)
    }

    /// 6.2.10. The PIN is optional in the command, but must be the card's if it is there.
    pub(super) fn unblock_pin(&mut self, request: &Request<'_>) -> Answer {
        let key = self.own_key(KeyType::PinUnblock)?;
        let envelope = self.envelope(key, request)?;
        let slot = self.pin_slot(KeyIndex(0)).ok_or(Status::DATA_NOT_FOUND)?;
        let (_, tries) = self.stored(slot)?.counted();
        require(tries.left == 0, Status::CONDITIONS_NOT_SATISFIED)?;

        let verified = envelope.verify(request.command);
        self.count_recovery_try(key, verified.is_ok())?;
        if let encrypted @ [_, ..] = verified? {
            require(
                same_pin(&self.stored(slot)?.secret.bytes, &envelope.decrypt(encrypted)?),
                Status::WRONG_DATA,
            )?;
        }
        self.edit_key(slot, |pin| pin.set_tries_left(tries.most));
        Ok(Vec::new())
    }

    pub(crate) fn change_pin(&mut self, data: &[u8]) -> Answer {
        require((5..=13).contains(&data.len()), Status::WRONG_LENGTH)?;
        let separator = data.iter().position(|&byte| byte == 0xFF).ok_or(Status::WRONG_DATA)?;
        let (old, new) = (&data[..separator], &data[separator + 1..]);
        require(old.len() >= 2 && is_packed_pin(new), Status::WRONG_DATA)?;
        self.verify(KeyIndex(0), old)?;
        self.set_pin(new)
    }

    pub(crate) fn reload_pin(&mut self, data: &[u8]) -> Answer {
        let (new, &mac) = data
            .split_last_chunk()
            .filter(|_| (6..=10).contains(&data.len()))
            .ok_or(Status::WRONG_LENGTH)?;
        require(is_packed_pin(new), Status::WRONG_DATA)?;
        require(self.has_pin(), Status::DATA_NOT_FOUND)?;
        let key = self.own_key(KeyType::PinReload)?;
        self.count_recovery_try(key, reload_pin_mac(&self.use_key(key)?, new) == Mac(mac))?;
        self.set_pin(new)
    }

    pub(crate) fn has_pin(&self) -> bool {
        self.pin_slot(KeyIndex(0)).is_some()
    }

    /// Whether the PIN is the MF's, which a blocked application does not stop (6.2.16.1).
    pub(crate) fn pin_is_the_cards(&self) -> bool {
        self.own_key(KeyType::Pin).is_err() && self.has_pin()
    }

    fn set_pin(&mut self, new: &[u8]) -> Answer {
        let slot = self.pin_slot(KeyIndex(0)).ok_or(Status::DATA_NOT_FOUND)?;
        self.edit_key(slot, |pin| {
            pin.secret = Secret { cipher: pin.secret.cipher, bytes: new.to_vec() };
            pin.set_tries_left(pin.counted().1.most);
        });
        Ok(Vec::new())
    }

    /// The application's PIN, or the MF's if the application has none. P2 00 names no particular one.
    fn pin_slot(&self, index: KeyIndex) -> Option<Slot> {
        let df = if self.own_key(KeyType::Pin).is_ok() { self.session.df } else { DfId::MF };
        match index {
            KeyIndex(0) => self.find_any_key(df, KeyType::Pin, index),
            _ => self.find_key(df, KeyType::Pin, index),
        }
    }
}

/// FMCOS fills a PIN with FF bytes, which do not count.
fn same_pin(stored: &[u8], given: &[u8]) -> bool {
    let filled =
        |pin: &[u8]| core::array::from_fn::<u8, 8, _>(|i| pin.get(i).copied().unwrap_or(0xFF));
    given.len() <= 8 && secrets_equal(&filled(stored), &filled(given))
}

/// Four to twelve digits, with an F nibble after an odd number of them.
fn is_packed_pin(bytes: &[u8]) -> bool {
    let nibbles = || bytes.iter().flat_map(|byte| [byte >> 4, byte & 0x0F]);
    let digits = nibbles().take_while(|&nibble| nibble <= 9).count();
    (4..=12).contains(&digits)
        && bytes.len() <= 6
        && nibbles().skip(digits).all(|nibble| nibble == 0x0F)
}
