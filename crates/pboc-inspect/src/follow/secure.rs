//! EXTERNAL AUTHENTICATE and secure messaging (JR/T 0025.1, 6.2.6 and 8.3).

use pboc_core::Command;
use pboc_crypto::Cipher;
use pboc_proto::issuer::{Master, PurseKey};
use pboc_proto::secure::Mode;
use pboc_proto::{base, secret_part, secure};

use super::{Follower, Step};
use crate::Verdict;
use crate::decode::Instruction;
use crate::diagnose::{Claim, Derivation, KeyName, Method, Recipe};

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
        let cipher = self.cipher_of(master, step).unwrap_or(Cipher::TripleDes);
        let key = self.purse_key(master, cipher, None, step);
        // Nothing says which key or cipher a file demands, and a card that accepts knows best.
        let mut claim =
            Claim { is_tentative: step.is_accepted(), ..Claim::new(name, found, &key, recipe) };
        let mut other = Recipe::new(Derivation::Xor(challenge), input);
        let mode = self.card_type(step).map(|(card_type, _)| card_type.secure_messaging);
        if mode == Some(Mode::SessionKey) && !is_authentication {
            std::mem::swap(&mut claim.recipe, &mut other);
        }
        if mode.is_some() && !step.is_accepted() {
            claim.ruled_out = Some(other);
        } else {
            claim.also = Some(other);
        }
        let mut claim = self.likeliest(claim)?;
        self.check(&claim);
        let (data, mac) = step.answer?.data.split_last_chunk::<4>()?;
        (claim.found, claim.recipe.input) = (mac.into(), data.into());
        claim.also.iter_mut().for_each(|also| also.input = data.into());
        self.check(&claim);
        Some(())
    }

    /// The claim under another key that the card may rightly have, if that makes it right.
    fn likeliest(&self, claim: Claim) -> Option<Claim> {
        let mut names = vec![claim.key.clone()];
        // Our profiles give the card's master key one level, whatever the other keys have.
        if claim.key.master == Master::Purse(PurseKey::CardMaster) && claim.key.is_typed {
            names.push(self.key(claim.key.master, claim.key.serial, claim.key.cipher, None));
        }
        let in_sm4 = names.clone().into_iter().map(|name| KeyName { cipher: Cipher::Sm4, ..name });
        let others = names.into_iter().skip(1).chain(in_sm4);
        let keys = self.keys.as_ref()?;
        let right = others
            .map(|key| Claim { key, ..claim.clone() })
            .find(|other| other.check(keys, self.lang).verdict == Verdict::Right);
        Some(right.unwrap_or(claim))
    }
}
