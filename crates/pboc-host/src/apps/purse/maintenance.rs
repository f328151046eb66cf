//! Securing the commands that block a card, reset its PIN or change its files.

use crate::books::Closing;
use pboc_core::Command;
use pboc_crypto::{Cipher, Key};
use pboc_proto::ecard;
use pboc_proto::issuer::{
    Decline, EcardMark, Maintenance, MaintenanceRequest, Master, PurseKey, SecuringKey,
};
use pboc_proto::secure::Mode;
use sha2::{Digest, Sha256};

use crate::error::Result;
use crate::keys::KeySet;
use crate::register::{Caller, Card, CardId, Recipe, Recipes, Role};
use crate::scheme::Host;
use crate::store::Tx;

/// The third blocks an application for good (JR/T 0025.1, 6.2.4).
const HARMLESS_REFUSALS: u32 = 2;

/// A card's key, with the kind of secure messaging in which it is used.
struct Method {
    key: Key,
    mode: Mode,
}

impl Method {
    /// Tells one from another, and tells nothing of the key.
    fn digest(&self) -> Vec<u8> {
        let hash =
            Sha256::new().chain_update(self.mode.name()).chain_update(self.key.mac(b"refused").0);
        hash.finalize()[..8].to_vec()
    }
}

impl Host {
    pub(crate) fn secure_command(
        &self,
        caller: Caller,
        request: &MaintenanceRequest,
    ) -> Result<Command> {
        let card = CardId::of(request.serial);
        let is_hotlisted = self.store().glance(|tx| is_out_of_use(tx, card))?;
        match permit(caller.role, &request.action, is_hotlisted) {
            Err(Decline::Hotlisted) if !self.store().glance(|tx| card.is_hotlisted(tx))? => {
                return Err(Decline::Closed.into());
            }
            permitted => permitted?,
        }
        let method = self.method(caller, request.securing_key(), is_hotlisted)?;
        if !request.again {
            self.store().glance(|tx| ensure_harmless(tx, request, &method))?;
        }
        Ok(request.action.command(&method.key, method.mode, request.challenge))
    }

    /// Remembers that a card has refused a MAC, or forgets it once the card has taken one.
    pub(crate) fn report_secured(
        &self,
        caller: Caller,
        key: SecuringKey,
        accepted: bool,
    ) -> Result<()> {
        let card = CardId::of(key.serial);
        let is_hotlisted = self.store().glance(|tx| is_out_of_use(tx, card))?;
        // Whoever may be given the command may say what became of it.
        permit(caller.role, &Maintenance::BlockApplication { permanent: false }, is_hotlisted)?;
        let name = key.key.name();
        if accepted {
            let sql = "SELECT times FROM refused_macs WHERE card = ?1 AND key = ?2";
            if self.store().glance(|tx| tx.exists(sql, &[&card, &name]))? {
                let sql = "DELETE FROM refused_macs WHERE card = ?1 AND key = ?2";
                self.store().write(|tx| tx.execute(sql, &[&card, &name]))?;
            }
            return Ok(());
        }
        let method = self.method(caller, key, is_hotlisted)?.digest();
        self.store().write(|tx| {
            tx.insert_then(
                "refused_macs",
                &[
                    ("card", &card),
                    ("key", &name),
                    ("method", &method),
                    ("times", &1_u32),
                    ("at", &self.now()),
                ],
                "ON CONFLICT (card, key, method) DO UPDATE SET times = refused_macs.times + 1",
            )
            .map(drop)
        })
    }

    fn method(&self, caller: Caller, wanted: SecuringKey, is_hotlisted: bool) -> Result<Method> {
        let (keys, serial) = (self.keys()?, wanted.serial);
        let (card, recipes) = self
            .store()
            .read(|tx| Ok((CardId::of(serial).find(tx)?, Recipes::of(tx, [serial])?)))?;
        let card = match card {
            Some(card) => card,
            None if !caller.is_operator() && !is_hotlisted => {
                return Err(Decline::UnknownCard.into());
            }
            // A card from before the ledger has the oldest keys.
            None => {
                let slots = keys.slots(Master::Purse(wanted.key), Cipher::TripleDes)?;
                let oldest = slots.first().ok_or(Decline::UnknownKey)?.set;
                Card::new(serial, oldest.cipher, wanted.key_version.unwrap_or(oldest.version))
            }
        };
        let key = if self.store().glance(|tx| is_own_ecard_key(tx, wanted))? {
            let master =
                KeySet::purse(card.key_version, card.cipher).slot(PurseKey::CardMaster.name());
            keys.derive_by(master, &[ecard::MAINTENANCE_FACTOR, serial.factor()])?
        } else {
            let recipe =
                recipes.registered(serial).cloned().unwrap_or_else(|| Recipe::by_default(serial));
            recipe.key(&keys, wanted.key, card.key_version, card.cipher)?
        };
        Ok(Method { key, mode: card.messaging })
    }
}

/// A returned card is not on the hotlist, since it is blocked. It must stay so.
fn is_out_of_use(tx: &mut Tx<'_>, card: CardId) -> Result<bool> {
    Ok(card.is_hotlisted(tx)? || Closing::of(tx, card)?.is_some())
}

/// Declines a command whose MAC may be wrong, since a card counts those.
fn ensure_harmless(tx: &mut Tx<'_>, request: &MaintenanceRequest, method: &Method) -> Result<()> {
    let card = CardId::of(request.serial);
    if request.only_if_registered {
        card.registered(tx)?;
    }
    let sql = "SELECT method, times FROM refused_macs WHERE card = ?1 AND key = ?2";
    let refused: Vec<(Vec<u8>, u32)> = tx.all(sql, &[&card, &request.action.key().name()])?;
    if refused.iter().any(|(digest, _)| *digest == method.digest()) {
        return Err(Decline::RefusedBefore.into());
    }
    if refused.iter().map(|(_, times)| times).sum::<u32>() >= HARMLESS_REFUSALS {
        return Err(Decline::LastTry.into());
    }
    Ok(())
}

/// Whether a command is for an E-Card Pass that has a maintenance key of its own.
fn is_own_ecard_key(tx: &mut Tx<'_>, wanted: SecuringKey) -> Result<bool> {
    if wanted.key != PurseKey::Maintenance {
        return Ok(false);
    }
    if wanted.ecard == Some(EcardMark::OwnKey) {
        return Ok(true);
    }
    let sql = "SELECT has_purse FROM own_ecard_keys WHERE card = ?1";
    let Some(has_purse) = tx.one::<bool>(sql, &[&CardId::of(wanted.serial)])? else {
        return Ok(false);
    };
    // An older desk does not name the application.
    Ok(wanted.ecard.is_some() || !has_purse)
}

/// A lost card can only be blocked, and blocking a lost card is all that a plain terminal may do.
fn permit(role: Role, action: &Maintenance, hotlisted: bool) -> Result<(), Decline> {
    match action {
        Maintenance::BlockApplication { permanent: false } if hotlisted => Ok(()),
        _ if role < Role::Desk => Err(Decline::Forbidden),
        Maintenance::BlockApplication { .. } | Maintenance::BlockCard => Ok(()),
        _ if hotlisted => Err(Decline::Hotlisted),
        _ => Ok(()),
    }
}
