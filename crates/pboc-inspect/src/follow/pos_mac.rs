//! Field 64 of a POS terminal's messages.

use pboc_proto::bank::pos::WorkingKeys;
use std::collections::BTreeMap;

use pboc_core::say;
use pboc_crypto::{Cipher, Key};
use pboc_proto::bank::iso8583::mac;

use super::Follower;
use crate::decode::iso8583::Message;
use crate::keyring::{CardKey, Use};
use crate::{Cause, Check};

const NAME: &str = "POS MAC";
/// It bounds what a hostile log can make us keep.
const MAX_TERMINALS: usize = 10_000;

/// The MAC key that each terminal is known to have, by field 41.
pub(super) type PosKeys = BTreeMap<Vec<u8>, Key>;

/// A key that was given does not say which cipher it is for.
fn readings(given: &CardKey) -> impl Iterator<Item = Key> {
    Cipher::ALL.into_iter().filter_map(|cipher| Key::new(cipher, given.key.expose()).ok())
}

/// The MAC key in a sign-in's field 62. It is the second of the keys, whatever the others are.
fn mac_key(master: &Key, field: &[u8]) -> Option<Key> {
    let part = match field.len() {
        24 => &field[12..24],
        40 | 60 => &field[20..40],
        _ => return None,
    };
    WorkingKeys::open(part, master)
}

impl Follower {
    /// Takes note of a key that makes this message's MAC, or that opens its working keys.
    pub(super) fn learn_pos_keys(&mut self, message: &Message<'_>) -> Option<()> {
        let (keys, working) = (self.keys.as_ref()?, message.working_keys());
        if working.is_some() {
            self.pos_keys.remove(message.terminal());
        }
        let fit = |key: Key| match working {
            Some(field) => mac_key(&key, field),
            None => (message.mac()? == mac(&key, message.covered()?)).then_some(key),
        };
        let (given, key) =
            keys.unnamed().find_map(|given| Some((given, readings(given).find_map(fit)?)))?;
        given.proven.set(Some(Use::Pos));
        if self.pos_keys.len() == MAX_TERMINALS {
            self.pos_keys.pop_first();
        }
        self.pos_keys.insert(message.terminal().into(), key);
        Some(())
    }

    pub(super) fn check_pos_mac(&mut self, message: &Message<'_>) -> Option<()> {
        let (keys, found, lang) = (self.keys.as_ref()?, message.mac()?, self.lang);
        let unproven = || keys.unnamed().find(|given| given.proven.get().is_none());
        let key = self.pos_keys.get(message.terminal()).or_else(|| Some(&unproven()?.key));
        // UnionPay's POS MAC is eight hex digits as text. Switches and some acquirers have others.
        let covered = message.covered().filter(|_| found.iter().all(u8::is_ascii_hexdigit));
        let unchecked = |why: String| Check::unchecked(NAME, found, &why, lang);
        let check = match (covered, key) {
            (None, _) => unchecked(say!(
                lang,
                "it is not made in the way of UnionPay's POS terminals",
                "它不是按银联 POS 终端的算法计算的"
            )),
            (_, None) => unchecked(say!(
                lang,
                "none of the keys given is the terminal's MAC key",
                "所给密钥中没有该终端的 MAC 密钥"
            )),
            (Some(covered), Some(key)) if mac(key, covered) == found => {
                Check::right(NAME, found, lang)
            }
            (Some(covered), Some(key)) => {
                let left = key.expose().first_chunk().copied().map(Key::single);
                let mistake = left.filter(|left| mac(left, covered) == found).map(|_| {
                    (
                        Cause::SingleDes,
                        say!(
                            lang,
                            "single DES under the key's left half was used",
                            "用密钥左半部分做了单 DES"
                        ),
                    )
                });
                Check::wrong(NAME, found, Some(&mac(key, covered)), mistake, lang)
            }
        };
        self.checks.push(check);
        Some(())
    }
}
