//! Checking a cryptogram, and finding the mistake behind a wrong one.

mod recipe;

use pboc_core::{Lang, say};
use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::ecard::WalletKey;
use pboc_proto::issuer::{BankKey, Master, PurseKey};
use pboc_proto::{KeyVersion, Serial, fmcos};
use recipe::Circumstances;
pub(crate) use recipe::{Derivation, Method, Recipe};
use serde::Serialize;

use crate::Keyring;
use crate::exchange::hex;
use crate::keyring::Use;

/// What became of one MAC, TAC or cryptogram.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Check {
    pub name: &'static str,
    pub verdict: Verdict,
    /// The mistake that gives exactly the value in the log.
    pub cause: Option<Cause>,
    pub found: String,
    /// The right value, where the one found is wrong.
    pub expected: Option<String>,
    /// All of this in a sentence.
    pub text: String,
}

/// What recomputing a cryptogram showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Right,
    Wrong,
    /// The key, or some of the input, is not known.
    Unchecked,
}

/// A usual mistake in making a cryptogram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    NotDiversified,
    DiversifiedTooOften,
    WrongFactor,
    /// Another index, version or use.
    WrongKey,
    SingleDes,
    NotFolded,
    WrongSessionKey,
    WrongCounter,
    WrongType,
    WrongIv,
    WrongPadding,
    WrongChaining,
    /// The kind of secure messaging that the card's type does not have.
    WrongMode,
}

/// Which key of which card.
#[derive(Clone, Debug)]
pub(crate) struct KeyName {
    /// What a key that is given as the card holds it is called.
    pub(crate) master: Master,
    /// The master that it comes from. Only E-Card Pass's own maintenance key has another.
    pub(crate) source: Master,
    pub(crate) cipher: Cipher,
    pub(crate) version: Option<KeyVersion>,
    pub(crate) serial: Option<Serial>,
    /// In the order in which they are applied. Empty if they are not known, or there are none.
    pub(crate) factors: Vec<Factor>,
    /// Whether a card type gave the factors, so that they stand even if there are none.
    pub(crate) is_typed: bool,
    pub(crate) psam_factors: Vec<Factor>,
}

/// A cryptogram in a log, and how it should have been made.
#[derive(Clone, Debug)]
pub(crate) struct Claim {
    pub(crate) name: &'static str,
    pub(crate) found: Vec<u8>,
    pub(crate) key: KeyName,
    pub(crate) recipe: Recipe,
    /// Another way that the standards allow.
    pub(crate) also: Option<Recipe>,
    /// The other kind of secure messaging, where the card's type rules it out.
    pub(crate) ruled_out: Option<Recipe>,
    /// Whether it may rightly be under another key, so that a mismatch proves nothing.
    pub(crate) is_tentative: bool,
}

/// A key with the recipe that fits its level: a master's has factors, and a card key's has none.
struct Candidate {
    key: Key,
    factors: Vec<Factor>,
}

impl Check {
    pub(crate) fn unchecked(name: &'static str, found: &[u8], why: &str, lang: Lang) -> Self {
        let found = hex(found);
        let subject = if found.is_empty() { name.into() } else { format!("{name} {found}") };
        let text = say!(lang, "{subject} is not checked: {why}", "{subject} 未校验：{why}");
        Self { name, verdict: Verdict::Unchecked, cause: None, found, expected: None, text }
    }

    pub(crate) fn right(name: &'static str, found: &[u8], lang: Lang) -> Self {
        let found = hex(found);
        let text = say!(lang, "{name} {found} is right", "{name} {found} 正确");
        Self { name, verdict: Verdict::Right, cause: None, found, expected: None, text }
    }

    pub(crate) fn wrong(
        name: &'static str,
        found: &[u8],
        expected: Option<&[u8]>,
        mistake: Option<(Cause, String)>,
        lang: Lang,
    ) -> Self {
        let (found, expected) = (hex(found), expected.map(hex));
        let (cause, why) = mistake.unzip();
        let why = why.unwrap_or_else(|| {
            say!(
                lang,
                "no usual mistake fits, so the key or the data differs",
                "常见错误均不符合，应是密钥或数据不同"
            )
        });
        let text = match &expected {
            Some(right) => say!(
                lang,
                "{name} {found} is WRONG, and should be {right}: {why}",
                "{name} {found} 错误，应为 {right}：{why}"
            ),
            None => say!(lang, "{name} {found} is WRONG: {why}", "{name} {found} 错误：{why}"),
        };
        Self { name, verdict: Verdict::Wrong, cause, found, expected, text }
    }
}

impl Claim {
    pub(crate) fn new(name: &'static str, found: &[u8], key: &KeyName, recipe: Recipe) -> Self {
        Self {
            name,
            found: found.into(),
            key: key.clone(),
            recipe,
            also: None,
            ruled_out: None,
            is_tentative: false,
        }
    }

    pub(crate) fn check(&self, keys: &Keyring, lang: Lang) -> Check {
        let KeyName { master, cipher, .. } = self.key;
        let mut candidates = self.masters(keys);
        let has_master = !candidates.is_empty();
        let knows_factors = self.key.is_typed || !self.key.factors.is_empty();
        let mut is_expected = has_master && knows_factors;
        for card_key in keys.card_keys(master) {
            let Ok(key) = Key::new(cipher, card_key.key.expose()) else { continue };
            let candidate = Candidate { key, factors: Vec::new() };
            if self.is_right(&candidate) {
                card_key.proven.set(Some(Use::Card(master)));
            }
            is_expected |= card_key.answers_for(master);
            candidates.push(candidate);
        }
        let factory = Candidate { key: fmcos::TRANSPORT_KEY, factors: Vec::new() };
        if candidates.iter().chain([&factory]).any(|candidate| self.is_right(candidate)) {
            return Check::right(self.name, &self.found, lang);
        }
        let mistake =
            (!self.is_tentative).then(|| self.diagnose(&candidates, keys, lang)).flatten();
        if mistake.is_some() || (is_expected && !self.is_tentative) {
            return self.wrong(candidates.first(), mistake, lang);
        }
        let why = if has_master && !knows_factors && self.key.serial.is_some() {
            say!(
                lang,
                "the log does not show the file that has its factors",
                "日志中没有分散因子所在的文件"
            )
        } else if has_master && !knows_factors {
            say!(lang, "the log does not show the card's number", "日志中没有卡号")
        } else {
            say!(
                lang,
                "none of the keys given is its key ({master})",
                "所给密钥中没有它的密钥（{master}）"
            )
        };
        Check::unchecked(self.name, &self.found, &why, lang)
    }

    /// What each key that may be the right one would make, for a cryptogram that the log hides.
    pub(crate) fn computed(&self, keys: &Keyring) -> Vec<Vec<u8>> {
        let own = keys.card_keys(self.key.master).filter_map(|card_key| {
            let key = Key::new(self.key.cipher, card_key.key.expose()).ok()?;
            Some(Candidate { key, factors: Vec::new() })
        });
        let compute = |one: Candidate| self.recipe_for(&one, &self.recipe).compute(&one.key);
        self.masters(keys).into_iter().chain(own).map(compute).collect()
    }

    /// The version that the card names, or all if the key file lacks that one.
    fn masters(&self, keys: &Keyring) -> Vec<Candidate> {
        let mut masters = keys.masters(self.key.source, self.key.cipher);
        if masters.iter().any(|row| Some(row.0) == self.key.version) {
            masters.retain(|row| Some(row.0) == self.key.version);
        }
        masters
            .into_iter()
            .map(|(_, key)| Candidate { key, factors: self.key.factors.clone() })
            .collect()
    }

    fn recipe_for(&self, candidate: &Candidate, recipe: &Recipe) -> Recipe {
        let mut recipe = recipe.clone();
        recipe.factors.clone_from(&candidate.factors);
        recipe
    }

    fn fits(&self, recipe: &Recipe, key: &Key) -> bool {
        !self.found.is_empty() && recipe.compute(key).starts_with(&self.found)
    }

    fn is_right(&self, candidate: &Candidate) -> bool {
        let mut recipes = [&self.recipe].into_iter().chain(&self.also);
        recipes.any(|recipe| self.fits(&self.recipe_for(candidate, recipe), &candidate.key))
    }

    fn diagnose(
        &self,
        candidates: &[Candidate],
        keys: &Keyring,
        lang: Lang,
    ) -> Option<(Cause, String)> {
        if let Some(other) = &self.ruled_out
            && candidates.iter().any(|one| self.fits(&self.recipe_for(one, other), &one.key))
        {
            let text = say!(
                lang,
                "it is in the kind of secure messaging that the card's type does not have",
                "所用的安全报文方式与卡类型不符"
            );
            return Some((Cause::WrongMode, text));
        }
        let KeyName { cipher, serial, ref factors, ref psam_factors, .. } = self.key;
        let context = Circumstances { cipher, serial, factors: [factors, psam_factors] };
        let with_these_keys = candidates.iter().find_map(|candidate| {
            let mistakes = self.recipe_for(candidate, &self.recipe).mistakes(&context, lang);
            mistakes.into_iter().find(|mistake| self.fits(&mistake.recipe, &candidate.key))
        });
        with_these_keys
            .map(|mistake| (mistake.cause, mistake.text))
            .or_else(|| self.other_key(keys, lang))
    }

    fn other_key(&self, keys: &Keyring, lang: Lang) -> Option<(Cause, String)> {
        let right = self.key.master;
        let family: Vec<Master> = match right {
            Master::Bank(_) => BankKey::ALL.iter().copied().map(Master::Bank).collect(),
            Master::Ecard(id, _) => {
                WalletKey::ALL.iter().map(|&key| Master::Ecard(id, key)).collect()
            }
            _ => PurseKey::ALL.iter().copied().map(Master::Purse).collect(),
        };
        family.into_iter().find_map(|used| {
            let (version, _) =
                keys.masters(used, self.key.cipher).into_iter().find(|(_, key)| {
                    self.is_right(&Candidate {
                        key: key.clone(),
                        factors: self.key.factors.clone(),
                    })
                })?;
            let text = say!(
                lang,
                "the wrong key or key index was used: it is under {used}, version {version}",
                "密钥或密钥索引用错：实际用的是 {used}，版本 {version}"
            );
            Some((Cause::WrongKey, text))
        })
    }

    fn wrong(
        &self,
        candidate: Option<&Candidate>,
        mistake: Option<(Cause, String)>,
        lang: Lang,
    ) -> Check {
        let expected = candidate.map(|candidate| {
            let mut value = self.recipe_for(candidate, &self.recipe).compute(&candidate.key);
            value.truncate(self.found.len());
            value
        });
        Check::wrong(self.name, &self.found, expected.as_deref(), mistake, lang)
    }
}
