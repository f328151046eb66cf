//! EXTERNAL AUTHENTICATE and secure messaging (JR/T 0025.1, 6.2.6 and 8.3).

use pboc_core::Command;
use pboc_crypto::Cipher;
use pboc_proto::issuer::{Master, PurseKey};
use pboc_proto::{base, secret_part, secure};

use super::{Follower, Step};
use crate::decode::Instruction;
use crate::diagnose::{Claim, Derivation, Method, Recipe};
use crate::{Party, Verdict};

impl Step<'_> {
    /// Whether the data is what a trace's asterisks were read as.
    pub(super) fn is_masked(&self) -> bool {
        let bytes = self.command.to_bytes().unwrap_or_default();
        let secret = &bytes[secret_part(&bytes)];
        !secret.is_empty() && secret.iter().all(|&byte| byte == 0)
    }
}

impl Follower {
    pub(super) fn follow_secured(&mut self, step: &Step<'_>) -> Option<()> {
        let command = step.command;
        let is_authentication = matches!(
            step.instruction,
            Instruction::Base(base::Instruction::ExternalAuthenticate(_))
        );
        if self.keys.is_none() || !(is_authentication || command.is_secured()) || step.is_masked() {
            return None;
        }
        let at = if is_authentication { 0 } else { command.data.len().checked_sub(4)? };
        let ((data, found), name) =
            (command.data.split_at(at), if is_authentication { "AUTH" } else { "MAC" });
        let Some(challenge) = step.session.challenge.map(secure::Challenge::bytes) else {
            self.cannot_check(name, found, "GET CHALLENGE");
            return None;
        };
        let input = secure::mac_input(&Command::new(command.header()).with_data(data));
        let mut recipe = Recipe::new(Derivation::None, input.clone());
        let master = match (step.instruction, command.ins) {
            _ if is_authentication => {
                (recipe.method, recipe.input) = (Method::Encrypt, challenge.into());
                PurseKey::CardMaster
            }
            (Instruction::Ecard(_), _) => {
                let [a, b, c, d, ..] = challenge;
                recipe.derivation = Derivation::Long([a, b, c, d, 0x80, 0, 0, 0]);
                PurseKey::CardMaster
            }
            (_, ins) => {
                recipe.iv = challenge;
                match ins {
                    0xD4 => PurseKey::CardMaster,
                    0x24 => PurseKey::PinUnblock,
                    _ => PurseKey::Maintenance,
                }
            }
        };
        let serial = step.session.serial.filter(|_| step.party == Party::Card);
        let key = self.key(Master::Purse(master), serial, Cipher::TripleDes, None);
        // Nothing says which key or cipher a file demands, and a card that accepts knows best.
        let mut claim =
            Claim { is_tentative: step.is_accepted(), ..Claim::new(name, found, &key, recipe) };
        claim.also = Some(Recipe::new(Derivation::Xor(challenge), input));
        let mut in_sm4 = claim.clone();
        in_sm4.key.cipher = Cipher::Sm4;
        if in_sm4.check(self.keys.as_ref()?, self.lang).verdict == Verdict::Right {
            claim = in_sm4;
        }
        self.check(&claim);
        let (data, mac) = step.answer?.data.split_last_chunk::<4>()?;
        (claim.found, claim.recipe.input) = (mac.into(), data.into());
        claim.also.iter_mut().for_each(|also| also.input = data.into());
        self.check(&claim);
        Some(())
    }
}
