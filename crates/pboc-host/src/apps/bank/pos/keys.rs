//! A POS terminal's master key, and the working keys that signing in gives it.

use pboc_crypto::{Cipher, Factor, Key, Pin};
use pboc_proto::TerminalId;
use pboc_proto::bank::{Pan, pin_of_block};
use pboc_proto::issuer::BankKey;

use crate::error::Result;
use crate::keys::random;
use crate::register::terminals;
use crate::scheme::Host;

pub(super) struct WorkingKeys {
    pin: Key,
    pub(super) mac: Key,
}

impl WorkingKeys {
    /// Field 52: format 0, or the same block without the PAN.
    pub(super) fn pin(&self, encrypted: &[u8], pan: Option<Pan>) -> Option<Pin> {
        let mut block = self.pin.decrypt(encrypted).ok()?;
        *block.first_mut()? ^= if pan.is_some() { 0x00 } else { 0x20 };
        pin_of_block(&block, pan)
    }
}

impl Host {
    /// The master key to load into a registered POS terminal, whose field 41 is the last eight
    /// digits of its number. It comes from `bank.enc`, and is stored nowhere.
    pub fn pos_master_key(&self, terminal: TerminalId) -> Result<Key> {
        self.store().read(|tx| terminals::ensure_registered(tx, terminal))?;
        // Neither A5 nor 5A is decimal, so no card has this factor or its complement.
        let [a, b, c, d, e, f] = terminal.0;
        let factor = Factor([0xA5, 0xA5, a, b, c, d, e, f]);
        self.bank_key(self.first_bank_version()?, Cipher::TripleDes, BankKey::Enc, factor)
    }

    /// New working keys, as field 62: the PIN key and its check value, then the MAC key, eight
    /// zeros and its check value.
    pub(super) fn sign_in(&self, terminal: TerminalId) -> Result<Vec<u8>> {
        let master = self.pos_master_key(terminal)?;
        let mut field = Vec::with_capacity(40);
        for key in [Key::double(Cipher::TripleDes, odd(random()?)), Key::single(odd(random()?))] {
            field.extend(
                master.encrypt_zero_filled(key.expose()).into_iter().chain([0; 8]).take(16),
            );
            field.extend(&key.encrypt_zero_filled(&[0; 8])[..4]);
        }
        let replace = "ON CONFLICT (terminal) DO UPDATE SET keys = excluded.keys";
        self.store().write(|tx| {
            tx.insert_then("pos_keys", &[("terminal", &terminal), ("keys", &field)], replace)
        })?;
        Ok(field)
    }

    /// `None` before the first sign-in.
    pub(super) fn working_keys(&self, terminal: TerminalId) -> Result<Option<WorkingKeys>> {
        let sql = "SELECT keys FROM pos_keys WHERE terminal = ?1";
        let field = self.store().look_up::<Vec<u8>>(sql, &[&terminal])?.unwrap_or_default();
        let master = self.pos_master_key(terminal)?;
        let key =
            |range| Key::new(Cipher::TripleDes, &master.decrypt(field.get(range)?).ok()?).ok();
        Ok(key(0..16).zip(key(20..28)).map(|(pin, mac)| WorkingKeys { pin, mac }))
    }
}

/// PIN pads may refuse a key of even parity.
fn odd<const N: usize>(key: [u8; N]) -> [u8; N] {
    key.map(|byte| byte ^ u8::from(byte.count_ones().is_multiple_of(2)))
}
