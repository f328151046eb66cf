//! Securing the commands that block a card, reset its PIN or change its files.

use pboc_core::Command;
use pboc_crypto::Cipher;
use pboc_proto::issuer::{Decline, Maintenance, MaintenanceRequest, Master};

use crate::error::Result;
use crate::keys::KeySet;
use crate::register::{Caller, Card, CardId, Role};
use crate::scheme::Host;

impl Host {
    pub(crate) fn secure_command(
        &self,
        caller: Caller,
        request: &MaintenanceRequest,
    ) -> Result<Command> {
        let MaintenanceRequest { serial, challenge, action, .. } = request;
        let (keys, id) = (self.keys()?, CardId::of(*serial));
        let (card, listed) = self.store().read(|tx| Ok((id.find(tx)?, id.is_hotlisted(tx)?)))?;
        permit(caller.role, action, listed)?;
        let card = match card {
            Some(card) => card,
            None if !caller.is_operator() && !listed => return Err(Decline::UnknownCard.into()),
            // A card from before the ledger has the oldest keys.
            None => {
                let slots = keys.slots(Master::Purse(action.key()), Cipher::TripleDes)?;
                let oldest = slots.first().ok_or(Decline::UnknownKey)?.set;
                Card::new(*serial, oldest.cipher, oldest.version)
            }
        };
        let slot = KeySet::purse(card.key_version, card.cipher).slot(action.key().name());
        Ok(action.command(&keys.derive(slot, serial.factor())?, card.messaging, *challenge))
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
