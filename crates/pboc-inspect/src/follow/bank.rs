//! A bank card's transaction: its cryptograms, the issuer's answer and its scripts.

use pboc_core::{Amount, Command, Explain, join, say};
use pboc_crypto::Cipher;
use pboc_proto::bank::{
    Cid, Cryptogram, CryptogramType, Iad, Instruction, Objects, Script, amount_digits,
    cryptogram_input, tags,
};
use pboc_proto::issuer::{BankKey, Master};
use pboc_proto::{Counter, Serial, TransactionType};

use super::{Ending, Follower, Step};
use crate::{Check, Verdict};

use crate::diagnose::{Claim, Derivation, KeyName, Method, Recipe};
use crate::scheme::bank_transaction_name;

/// Where version 01's input has the transaction type.
const TYPE_AT: usize = 24;

#[derive(Default)]
pub(super) struct State {
    /// A qPBOC cryptogram that waits for the record with the card's number.
    unchecked: Option<Objects>,
    first: Option<First>,
    /// What that cryptogram is under each key that may be the card's, if a CDA signature hides it.
    recomputed: Vec<Cryptogram>,
}

/// The transaction's first cryptogram, which the issuer's answer is tied to.
#[derive(Clone, Copy)]
struct First {
    serial: Option<Serial>,
    cipher: Cipher,
    atc: Counter,
    /// `None` if it is inside an RSA signature, which only the CA's key leads into.
    cryptogram: Option<Cryptogram>,
}

fn kind_of(objects: &Objects) -> Option<CryptogramType> {
    objects.read(tags::CID).ok().map_or_else(|| Iad::of(objects).ok()?.cvr.first(), Cid::kind)
}

fn serial_of(objects: &Objects) -> Option<Serial> {
    objects.card_number().ok().map(|number| number.serial())
}

impl Follower {
    pub(super) fn follow_bank(&mut self, instruction: Instruction, step: &Step<'_>) -> Option<()> {
        let objects = &step.session.objects;
        match instruction {
            Instruction::GetProcessingOptions => {
                self.begin(
                    step,
                    TransactionType(0),
                    bank_transaction_name(TransactionType(0)),
                    None,
                );
                self.bank.first = None;
                self.note_bank_terms(objects);
                objects.get(tags::CRYPTOGRAM).filter(|_| step.is_accepted())?;
                self.bank.unchecked = Some(objects.clone());
                return self.follow_bank_record(step);
            }
            Instruction::GenerateAc(_) | Instruction::GenerateSignedAc(_) => {
                self.note_bank_terms(objects);
                if step.is_accepted() {
                    self.check_cryptogram(objects, serial_of(objects));
                } else {
                    self.conclude(step);
                }
            }
            Instruction::ExternalAuthenticate => self.check_arpc(&step.command.data)?,
            Instruction::Script if !step.is_masked() => self.check_script(step.command)?,
            _ => {}
        }
        Some(())
    }

    pub(super) fn follow_bank_record(&mut self, step: &Step<'_>) -> Option<()> {
        let objects = &step.session.objects;
        self.bank.unchecked.as_mut()?.clone_from(objects);
        objects.get(tags::PSN).and(serial_of(objects))?;
        self.check_bank_cryptogram();
        Some(())
    }

    pub(super) fn check_bank_cryptogram(&mut self) {
        if let Some(objects) = self.bank.unchecked.take() {
            self.check_cryptogram(&objects, serial_of(&objects));
        }
    }

    /// Field 55 of a request or of an answer.
    pub(crate) fn follow_chip_data(&mut self, raw: &[u8], serial: Option<Serial>) {
        let objects = &Objects::parse(raw).unwrap_or_default();
        if objects.get(tags::CRYPTOGRAM).is_some() {
            self.bank.first = None;
            self.verify_cryptogram(objects, serial.or(serial_of(objects)));
        }
        let _ = objects.get(tags::ISSUER_AUTHENTICATION).map(|data| self.check_arpc(data));
        for command in Script::all_in(raw).flat_map(|script| script.commands) {
            self.check_script(&command);
        }
    }

    fn note_bank_terms(&mut self, objects: &Objects) {
        let lang = self.lang;
        self.note(|open| {
            open.kind = objects.read(tags::TYPE).unwrap_or(open.kind);
            open.name = crate::exchange::pick(lang, bank_transaction_name(open.kind));
            open.amount = objects.amount(tags::AMOUNT).ok();
        });
    }

    /// Scripts may follow the last GENERATE AC, so the transaction stays open until the next.
    fn check_cryptogram(&mut self, objects: &Objects, serial: Option<Serial>) {
        self.verify_cryptogram(objects, serial);
        self.note(|open| {
            open.ending = match kind_of(objects) {
                Some(CryptogramType::Tc) => Ending::Completed,
                Some(CryptogramType::Arqc) => Ending::Online,
                Some(CryptogramType::Aac) => Ending::Refused,
                None => Ending::Unknown,
            };
        });
    }

    fn bank_key(&self, key: BankKey, first: First) -> KeyName {
        self.key(Master::Bank(key), first.serial, first.cipher, None)
    }

    fn verify_cryptogram(&mut self, objects: &Objects, serial: Option<Serial>) -> Option<()> {
        let cryptogram: Option<Cryptogram> = objects.read(tags::CRYPTOGRAM).ok();
        let is_signed = objects.get(tags::DYNAMIC_SIGNATURE).is_some();
        if cryptogram.is_none() && !is_signed {
            return None;
        }
        let found = cryptogram.as_ref().map_or(&[][..], |shown| &shown.0);
        let name = match kind_of(objects) {
            Some(CryptogramType::Tc) => "TC",
            Some(CryptogramType::Aac) => "AAC",
            _ => "ARQC",
        };
        let parts =
            || Ok((cryptogram_input(objects)?, Iad::of(objects)?, objects.read(tags::ATC)?));
        let (input, iad, atc) = parts()
            .inspect_err(|missing: &pboc_proto::bank::Missing| {
                self.leave_unchecked(name, found, &missing.explain(self.lang));
            })
            .ok()?;
        let this = First { serial, cipher: iad.cipher, atc, cryptogram };
        let is_first = self.bank.first.is_none();
        self.bank.first.get_or_insert(this);
        let recipe = Recipe::new(Derivation::Bank(atc), input).with_type_at(TYPE_AT);
        let claim = Claim::new(name, found, &self.bank_key(BankKey::Ac, this), recipe);
        if cryptogram.is_some() {
            // A script notice or a reversal carries the ARQC beside the results of the second answer.
            self.check(&Claim {
                is_tentative: name == "ARQC" && iad.cvr.second().is_some(),
                ..claim
            });
        } else {
            let why =
                say!(self.lang, "it is inside CDA's RSA signature", "它在 CDA 的 RSA 签名之内");
            self.leave_unchecked(name, found, &why);
            if is_first {
                self.bank.recomputed = self.recompute(&claim);
            }
        }
        let (balance, mac): (Amount, _) = iad.balance?;
        let [_, digits @ ..] = amount_digits(balance);
        let recipe = Recipe::new(Derivation::Bank(atc), join!(atc, digits, 0u8));
        self.check(&Claim::new("MAC", &mac.0, &self.bank_key(BankKey::Mac, this), recipe));
        Some(())
    }

    fn leave_unchecked(&mut self, name: &'static str, found: &[u8], why: &str) {
        if self.keys.is_some() {
            self.checks.push(Check::unchecked(name, found, why, self.lang));
        }
    }

    fn recompute(&self, claim: &Claim) -> Vec<Cryptogram> {
        let blocks = self.keys.iter().flat_map(|keys| claim.computed(keys));
        blocks.filter_map(|block| block.first_chunk().copied().map(Cryptogram)).collect()
    }

    /// Checks something whose input has the transaction's first cryptogram.
    fn check_tied(
        &mut self,
        name: &'static str,
        found: &[u8],
        key: BankKey,
        recipe: impl Fn(Counter, Cryptogram) -> Recipe,
    ) {
        let Some(first) = self.bank.first else { return self.cannot_check(name, found, "ARQC") };
        let key = self.bank_key(key, first);
        let claim = |arqc| Claim::new(name, found, &key, recipe(first.atc, arqc));
        if let Some(arqc) = first.cryptogram {
            return self.check(&claim(arqc));
        }
        // The card's ARQC may differ from the recomputed one, so only a match shows anything.
        let Some(keys) = &self.keys else { return };
        let mut checks =
            self.bank.recomputed.iter().map(|&arqc| claim(arqc).check(keys, self.lang));
        if let Some(right) = checks.find(|check| check.verdict == Verdict::Right) {
            return self.record(right);
        }
        let why = say!(
            self.lang,
            "CDA hides the ARQC, and it fits none that the keys given would make",
            "ARQC 被 CDA 签名隐藏，且与用所给密钥算出的 ARQC 均不相符"
        );
        self.leave_unchecked(name, found, &why);
    }

    fn check_arpc(&mut self, data: &[u8]) -> Option<()> {
        let (arpc, code) = data.split_first_chunk::<8>()?;
        self.check_tied("ARPC", arpc, BankKey::Ac, |atc, Cryptogram(mut input)| {
            input.iter_mut().zip(code).for_each(|(byte, mask)| *byte ^= mask);
            let mut recipe = Recipe::new(Derivation::Bank(atc), input.into());
            recipe.method = Method::Encrypt;
            recipe
        });
        Some(())
    }

    fn check_script(&mut self, command: &Command) -> Option<()> {
        let (data, mac) = command.data.split_last_chunk::<4>()?;
        self.check_tied("MAC", mac, BankKey::Mac, |atc, arqc| {
            let head = join!(command.header(), command.data.len() as u8, atc, arqc);
            Recipe::new(Derivation::Bank(atc), [&head[..], data].concat())
        });
        Some(())
    }
}
