//! A POS terminal's master key, and the working keys that signing in gives it.

use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::TerminalId;
use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::pos::{Details, KeyScheme, WorkingKeys, field};
use pboc_proto::issuer::BankKey;

use crate::apps::bank::slips::batch_to_use;
use crate::error::Result;
use crate::keys::fresh_random;
use crate::register::terminals;
use crate::scheme::Host;

/// What the host keeps of a terminal's last sign-in.
pub(super) struct Session {
    pub(super) keys: WorkingKeys,
    /// A terminal that has sent field 63 can read it.
    pub(super) knows_field_63: bool,
}

impl Host {
    /// The master key to load into a registered POS terminal, whose field 41 is the last eight
    /// digits of its number. It comes from `bank.enc`, and is stored nowhere.
    pub fn pos_master_key(&self, terminal: TerminalId) -> Result<Key> {
        let is_single = self.store().read(|tx| {
            terminals::ensure_registered(tx, terminal)?;
            tx.exists("SELECT terminal FROM pos_single_keys WHERE terminal = ?1", &[&terminal])
        })?;
        // Neither A5 nor 5A is decimal, so no card has this factor or its complement. A single key
        // has a factor of its own, so that breaking it tells nothing of the double one.
        let [a, b, c, d, e, f] = terminal.0;
        let factor = Factor([0xA5, if is_single { 0x5A } else { 0xA5 }, a, b, c, d, e, f]);
        let key =
            self.bank_key(self.first_bank_version()?, Cipher::TripleDes, BankKey::Enc, factor)?;
        match key.expose().first_chunk() {
            Some(&half) if is_single => Ok(Key::single(half)),
            _ => Ok(key),
        }
    }

    /// Gives a POS terminal a master key of 8 bytes, for a PIN pad that holds no longer one, or its
    /// usual key of 16 again. After a change it must sign in again.
    pub fn use_single_pos_key(&self, terminal: TerminalId, is_single: bool) -> Result<()> {
        self.store().write(|tx| {
            terminals::ensure_registered(tx, terminal)?;
            if is_single {
                return tx.insert_if_new("pos_single_keys", &[("terminal", &terminal)]).map(drop);
            }
            tx.execute("DELETE FROM pos_single_keys WHERE terminal = ?1", &[&terminal]).map(drop)
        })
    }

    /// Answers with new working keys, and with the batch number that the terminal is to use.
    pub(super) fn sign_in(
        &self,
        terminal: TerminalId,
        scheme: KeyScheme,
        request: &Message,
        reply: &mut Message,
    ) -> Result<()> {
        let keys = WorkingKeys::generate(scheme, &mut fresh_random()?);
        let wrapped = keys.wrap(&self.pos_master_key(terminal)?);
        let knows_field_63 = request.get(field::PRIVATE).is_some();
        let details = Details::of(request);
        let batch = self.store().write(|tx| {
            tx.insert_then(
                "pos_keys",
                &[("terminal", &terminal), ("keys", &wrapped), ("knows_field_63", &knows_field_63)],
                "ON CONFLICT (terminal)
                 DO UPDATE SET keys = excluded.keys, knows_field_63 = excluded.knows_field_63",
            )?;
            batch_to_use(tx, terminal, details.batch())
        })?;
        reply.set(field::DETAILS, details.with_batch(batch));
        reply.set(field::PAYLOAD, wrapped);
        Ok(())
    }

    /// `None` before the first sign-in.
    pub(super) fn pos_session(&self, terminal: TerminalId) -> Result<Option<Session>> {
        let sql = "SELECT keys, knows_field_63 FROM pos_keys WHERE terminal = ?1";
        let row = self.store().look_up::<(Vec<u8>, bool)>(sql, &[&terminal])?;
        let Some((wrapped, knows_field_63)) = row else { return Ok(None) };
        let keys = WorkingKeys::unwrap(&wrapped, &self.pos_master_key(terminal)?);
        Ok(keys.map(|keys| Session { keys, knows_field_63 }))
    }
}
