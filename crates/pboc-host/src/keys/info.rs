//! What may be shown of the master keys.

use serde::Serialize;

use super::{Keys, Secret, Slot};
use crate::error::Result;

/// What may be shown of a master key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct KeyInfo {
    /// Its table, version, cipher and use, as in `purse.01.3des.tac`.
    pub name: String,
    /// The first three bytes of its encryption of zeros.
    #[serde(with = "pboc_core::hex")]
    pub check: Vec<u8>,
    pub in_hsm: bool,
}

impl Keys {
    pub(crate) fn generated_names(&self) -> Vec<String> {
        self.generated.iter().map(Slot::to_string).collect()
    }

    pub(crate) fn describe(&self) -> Result<Vec<KeyInfo>> {
        let describe = |(&slot, secret): (&Slot, &Secret)| {
            let check = self.encrypt(slot, &[0; 16])?[..3].to_vec();
            Ok(KeyInfo {
                name: slot.to_string(),
                check,
                in_hsm: matches!(secret, Secret::InHsm(_)),
            })
        };
        self.masters.iter().map(describe).collect()
    }
}
