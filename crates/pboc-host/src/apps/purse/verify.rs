//! The one place where purchase TACs are checked.

use std::cmp::Reverse;
use std::collections::HashMap;

use pboc_crypto::{Cipher, Factor};

use pboc_proto::ecard::{self, TypeCodes, WalletId, WalletKey};
use pboc_proto::issuer::{Decline, PurseKey, Record};
use pboc_proto::purse::Transaction;

use crate::error::Result;
use crate::keys::{Family, Keys, Slot};
use crate::register::{Recipe, Recipes};
use crate::sliced;

/// For fewer records, the library cipher is done sooner than one bitsliced pass.
const WORTH_SLICING: usize = sliced::LANES / 16;

/// For each record, the reason to reject it, if there is one. It needs no ledger.
pub(crate) fn verify(
    keys: &Keys,
    recipes: &Recipes,
    records: &[Record],
) -> Result<Vec<Option<Decline>>> {
    let mut reasons = if recipes.is_empty() {
        verify_under(keys, Levels::SERIAL_ONLY, records)?
    } else {
        verify_by_type(keys, recipes, records)?
    };
    for (record, reason) in records.iter().zip(&mut reasons) {
        if let Some(wallet) = record.wallet {
            let codes = recipes.type_codes.of(wallet.enterprise);
            *reason = verify_wallet(keys, record, wallet, codes)?;
        }
    }
    Ok(reasons)
}

/// How the TAC keys of a batch come from the master.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Levels<'a> {
    /// Each card holds the master itself.
    None,
    /// By these factors, which the batch shares, and then by each record's serial number.
    Above(&'a [Factor]),
}

impl Levels<'_> {
    const SERIAL_ONLY: Self = Self::Above(&[]);
}

/// Records that share their upper levels, and where each stood among all.
#[derive(Default)]
struct Batches<'a>(HashMap<Levels<'a>, (Vec<usize>, Vec<Record>)>);

impl<'a> Batches<'a> {
    fn add(&mut self, place: usize, mut record: Record, recipe: Option<&'a Recipe>) {
        let mut levels = Levels::SERIAL_ONLY;
        if let Some(Recipe { card_type, factors }) = recipe {
            record.key_version = card_type.key_version.or(record.key_version);
            record.cipher = card_type.cipher_of(PurseKey::Tac).or(record.cipher);
            levels = match factors.of(PurseKey::Tac).split_last() {
                Some((last, upper)) => {
                    // A TAC does not cover the serial number, so the last factor can stand in for it.
                    record.serial.0[2..].copy_from_slice(&last.0);
                    Levels::Above(upper)
                }
                None => Levels::None,
            };
        }
        let (places, records) = self.0.entry(levels).or_default();
        places.push(place);
        records.push(record);
    }

    fn verify(self, keys: &Keys, mut judged: impl FnMut(usize, Option<Decline>)) -> Result<()> {
        for (levels, (places, records)) in self.0 {
            for (place, reason) in places.into_iter().zip(verify_under(keys, levels, &records)?) {
                judged(place, reason);
            }
        }
        Ok(())
    }
}

fn verify_by_type(
    keys: &Keys,
    recipes: &Recipes,
    records: &[Record],
) -> Result<Vec<Option<Decline>>> {
    let mut reasons = vec![Some(Decline::Malformed); records.len()];
    let mut batches = Batches::default();
    for (place, record) in records.iter().enumerate() {
        batches.add(place, *record, recipes.registered(record.serial));
    }
    batches.verify(keys, |place, reason| reasons[place] = reason)?;

    // A card that nobody has registered yet has paid all the same.
    let mut guesses = Vec::new();
    for (place, record) in records.iter().enumerate() {
        if is_unproven(reasons[place]) && recipes.registered(record.serial).is_none() {
            guesses
                .extend(recipes.guesses(record.serial, PurseKey::Tac).map(|guess| (place, guess)));
        }
    }
    let mut batches = Batches::default();
    for (place, guess) in &guesses {
        batches.add(*place, records[*place], Some(guess));
    }
    batches.verify(keys, |place, reason| {
        if reason.is_none() {
            reasons[place] = None;
        }
    })?;
    Ok(reasons)
}

/// Whether another key might yet give the record's TAC.
fn is_unproven(reason: Option<Decline>) -> bool {
    matches!(reason, Some(Decline::UnknownKey | Decline::WrongProof))
}

/// A record that does not name its key is tried under each, 3DES and the newest first.
fn verify_under(
    keys: &Keys,
    levels: Levels<'_>,
    records: &[Record],
) -> Result<Vec<Option<Decline>>> {
    let unchecked = |record: &Record| match Transaction::from_code(record.kind) {
        Some(kind) if !kind.is_online() && record.wallet.is_none() => Some(Decline::UnknownKey),
        _ => Some(Decline::Malformed),
    };
    let mut reasons: Vec<_> = records.iter().map(unchecked).collect();
    let mut slots: Vec<_> = keys.versions(Family::Purse, PurseKey::Tac.name()).collect();
    slots.sort_by_key(|slot| (slot.set.cipher, Reverse(slot.set.version)));
    for slot in slots {
        let (batch, open): (Vec<_>, Vec<_>) = (records.iter().zip(&mut reasons))
            .filter(|(record, reason)| {
                is_unproven(**reason)
                    && record.cipher.is_none_or(|cipher| cipher == slot.set.cipher)
                    && record.key_version.is_none_or(|version| version == slot.set.version)
            })
            .unzip();
        for (reason, right) in open.into_iter().zip(tacs_match(keys, slot, levels, &batch)?) {
            *reason = (!right).then_some(Decline::WrongProof);
        }
    }
    Ok(reasons)
}

/// An online transaction's TAC proves too little for a record, so only these two types clear.
fn verify_wallet(
    keys: &Keys,
    record: &Record,
    wallet: WalletId,
    codes: TypeCodes,
) -> Result<Option<Decline>> {
    if ![ecard::PURCHASE, ecard::CANCEL].contains(&record.kind) {
        return Ok(Some(Decline::Malformed));
    }
    let mut on_card = *record;
    on_card.kind = codes.on_card(record.kind);
    let mut reason = Decline::UnknownKey;
    let versions = keys
        .versions(Family::of(wallet.enterprise), WalletKey::Tac.name())
        .map(|slot| slot.set.version);
    for version in
        versions.filter(|&version| record.key_version.is_none_or(|named| named == version))
    {
        let key = keys.wallet_key(record.serial, wallet, version, WalletKey::Tac)?;
        if on_card.expected_tac(&key) == record.tac {
            return Ok(None);
        }
        reason = Decline::WrongProof;
    }
    Ok(Some(reason))
}

/// Checks a batch under one master key.
fn tacs_match(
    keys: &Keys,
    master: Slot,
    levels: Levels<'_>,
    batch: &[&Record],
) -> Result<Vec<bool>> {
    if batch.is_empty() {
        return Ok(Vec::new());
    }
    let upper = match levels {
        Levels::Above(upper) => upper,
        Levels::None => {
            let key = keys.derive_by(master, &[])?;
            return Ok(batch
                .iter()
                .map(|record| record.expected_tac(&key) == record.tac)
                .collect());
        }
    };
    if upper.is_empty() && keys.is_in_hsm(master) {
        let factors: Vec<_> = batch.iter().map(|record| record.serial.factor()).collect();
        let card_keys = keys.derive_all(master, &factors)?;
        return Ok(batch
            .iter()
            .zip(&card_keys)
            .map(|(r, key)| r.expected_tac(key) == r.tac)
            .collect());
    }
    // The upper levels are derived once, so a batch takes as long with three levels as with one.
    let parent = keys.derive_by(master, upper)?;
    let can_slice = parent.cipher() == Cipher::TripleDes && batch.len() >= WORTH_SLICING;
    if can_slice && let Some(parent) = parent.expose().as_array() {
        let fastest = sliced::Path::available().last().unwrap_or_default();
        let expected = sliced::expected_tacs(fastest, parent, batch);
        return Ok(batch.iter().zip(expected).map(|(record, tac)| record.tac == tac).collect());
    }
    let is_right = |record: &&Record| {
        record.expected_tac(&parent.diversify(record.serial.factor())) == record.tac
    };
    Ok(batch.iter().map(is_right).collect())
}

#[cfg(test)]
mod tests {
    use pboc_core::{Amount, DateTime};
    use pboc_crypto::{Key, Mac};
    use pboc_proto::purse::Purchase;
    use pboc_proto::{CardRandom, Counter, Serial, TerminalCounter, TerminalId, TransactionType};
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::sliced::{LANES, Path, expected_tacs};

    fn records(count: usize) -> impl Strategy<Value = Vec<Record>> {
        let record = |(serial, kind, fen, terminal, terminal_counter, at)| {
            let terms = Purchase {
                kind: TransactionType(kind),
                amount: Amount::from_fen(fen),
                terminal: TerminalId(terminal),
                terminal_counter: TerminalCounter(terminal_counter),
                at: DateTime(at),
                counter: Counter(0),
                random: CardRandom::default(),
            };
            Record::new(Serial(serial), &terms, Mac::default())
        };
        vec(any::<([u8; 10], u8, u32, [u8; 6], u32, [u8; 7])>().prop_map(record), count).no_shrink()
    }

    fn library_tac(master: &Key, record: &Record) -> Mac {
        record.expected_tac(&master.diversify(record.serial.factor()))
    }

    fn hold_to_the_library(master: [u8; 16], records: &[Record], lengths: &[usize]) {
        let key = Key::double(Cipher::TripleDes, master);
        let tacs: Vec<_> = records.iter().map(|record| library_tac(&key, record)).collect();
        let batch: Vec<_> = records.iter().collect();
        for path in Path::available() {
            for &length in lengths {
                let found = expected_tacs(path, &master, &batch[..length]);
                assert!(found == tacs[..length], "{path:?} differs on {length} records");
            }
        }
    }

    fn cases(cases: u32) -> ProptestConfig {
        let rng_seed = RngSeed::Fixed(1);
        ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
    }

    proptest! {
        #![proptest_config(cases(16))]

        #[test]
        fn every_path_gives_the_librarys_tacs_under_any_master(
            // Zeros and ones make weak keys.
            master in prop_oneof![4 => any::<[u8; 16]>(), 1 => Just([0; 16]), 1 => Just([0xFF; 16])],
            records in records(3 * LANES),
            length in 0..3 * LANES,
        ) {
            hold_to_the_library(master, &records, &[length, 2 * LANES, 2 * LANES + 1]);
        }
    }

    proptest! {
        #![proptest_config(cases(1))]

        #[test]
        fn every_path_gives_the_librarys_tacs_at_every_length(
            master: [u8; 16],
            records in records(LANES + 1),
        ) {
            hold_to_the_library(master, &records, &Vec::from_iter(0..=LANES + 1));
        }

        #[test]
        fn a_large_batch_tells_forgeries_from_both_ciphers_records(mut records in records(600)) {
            let mut keys = Keys::default();
            keys.complete().unwrap();
            let master = pboc_proto::issuer::Master::Purse(PurseKey::Tac);
            let mut expected = Vec::new();
            for (index, record) in records.iter_mut().enumerate() {
                let (_, key) = &keys.masters(master, Cipher::ALL[index % 2]).unwrap()[0];
                record.kind = TransactionType(0x06);
                record.tac = library_tac(key, record);
                let forged = index % 3 == 0;
                record.tac.0[index / 6 % 4] ^= u8::from(forged);
                expected.push(forged.then_some(Decline::WrongProof));
            }
            assert_eq!(verify(&keys, &Recipes::default(), &records).unwrap(), expected);
        }
    }
}
