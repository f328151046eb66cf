//! The one place where purchase TACs are checked.

use std::cmp::Reverse;

use pboc_proto::ecard::{self, WalletId, WalletKey};
use pboc_proto::issuer::{Decline, PurseKey, Record};
use pboc_proto::purse::Transaction;

use crate::error::Result;
use crate::keys::{Family, Keys, Slot};
use crate::sliced;

/// For fewer records, the library cipher is done sooner than one bitsliced pass.
const WORTH_SLICING: usize = sliced::LANES / 16;

/// For each record, the reason to reject it, if there is one. It needs no ledger.
///
/// A record that does not name its key is tried under each, 3DES and the newest first.
pub(crate) fn verify(keys: &Keys, records: &[Record]) -> Result<Vec<Option<Decline>>> {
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
                matches!(reason, Some(Decline::UnknownKey | Decline::WrongProof))
                    && record.cipher.is_none_or(|cipher| cipher == slot.set.cipher)
                    && record.key_version.is_none_or(|version| version == slot.set.version)
            })
            .unzip();
        for (reason, right) in open.into_iter().zip(tacs_match(keys, slot, &batch)?) {
            *reason = (!right).then_some(Decline::WrongProof);
        }
    }
    for (record, reason) in records.iter().zip(&mut reasons) {
        if let Some(wallet) = record.wallet {
            *reason = verify_wallet(keys, record, wallet)?;
        }
    }
    Ok(reasons)
}

/// An online transaction's TAC proves too little for a record, so only these two types clear.
fn verify_wallet(keys: &Keys, record: &Record, wallet: WalletId) -> Result<Option<Decline>> {
    if ![ecard::PURCHASE, ecard::CANCEL].contains(&record.kind) {
        return Ok(Some(Decline::Malformed));
    }
    let mut reason = Decline::UnknownKey;
    let versions = keys
        .versions(Family::of(wallet.enterprise), WalletKey::Tac.name())
        .map(|slot| slot.set.version);
    for version in
        versions.filter(|&version| record.key_version.is_none_or(|named| named == version))
    {
        if record.expected_tac(&keys.wallet_key(record.serial, wallet, version, WalletKey::Tac)?)
            == record.tac
        {
            return Ok(None);
        }
        reason = Decline::WrongProof;
    }
    Ok(Some(reason))
}

/// Checks a batch under one master key.
fn tacs_match(keys: &Keys, master: Slot, batch: &[&Record]) -> Result<Vec<bool>> {
    if let Some(master) = keys.clear_3des(master).filter(|_| batch.len() >= WORTH_SLICING) {
        let fastest = sliced::Path::available().last().unwrap_or_default();
        let expected = sliced::expected_tacs(fastest, master, batch);
        return Ok(batch.iter().zip(expected).map(|(record, tac)| record.tac == tac).collect());
    }
    let factors: Vec<_> = batch.iter().map(|record| record.serial.factor()).collect();
    let card_keys = keys.derive_all(master, &factors)?;
    Ok(batch.iter().zip(&card_keys).map(|(r, key)| r.expected_tac(key) == r.tac).collect())
}

#[cfg(test)]
mod tests {
    use pboc_core::{Amount, DateTime};
    use pboc_crypto::{Cipher, Key, Mac};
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
            assert_eq!(verify(&keys, &records).unwrap(), expected);
        }
    }
}
