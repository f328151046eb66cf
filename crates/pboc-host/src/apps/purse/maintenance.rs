//! Securing the commands that block a card, reset its PIN or change its files.

use pboc_core::Command;
use pboc_crypto::{Cipher, Key};
use pboc_proto::ecard;
use pboc_proto::issuer::{Decline, Maintenance, MaintenanceRequest, Master, PurseKey, SecuringKey};
use pboc_proto::secure::Mode;
use sha2::{Digest, Sha256};

use crate::error::Result;
use crate::keys::KeySet;
use crate::register::{Caller, Card, CardId, Recipe, Recipes, Role};
use crate::scheme::Host;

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
        let is_hotlisted = self.store().glance(|tx| card.is_hotlisted(tx))?;
        permit(caller.role, &request.action, is_hotlisted)?;
        let method = self.method(caller, request.securing_key(), is_hotlisted)?;
        let sql = "SELECT at FROM refused_macs WHERE card = ?1 AND method = ?2";
        if !request.again && self.store().glance(|tx| tx.exists(sql, &[&card, &method.digest()]))? {
            return Err(Decline::RefusedBefore.into());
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
        let is_hotlisted = self.store().glance(|tx| card.is_hotlisted(tx))?;
        // Whoever may be given the command may say what became of it.
        permit(caller.role, &Maintenance::BlockApplication { permanent: false }, is_hotlisted)?;
        let method = self.method(caller, key, is_hotlisted)?.digest();
        self.store().write(|tx| {
            if accepted {
                let sql = "DELETE FROM refused_macs WHERE card = ?1 AND method = ?2";
                return tx.execute(sql, &[&card, &method]).map(drop);
            }
            tx.insert_if_new(
                "refused_macs",
                &[("card", &card), ("method", &method), ("at", &self.now())],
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
        let key = if wanted.ecard_key && wanted.key == PurseKey::Maintenance {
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
