//! The one place where purchase TACs are checked.

use std::cmp::Reverse;

use pboc_proto::ecard::{self, WalletId, WalletKey};
use pboc_proto::issuer::{Decline, PurseKey, Record};
use pboc_proto::purse::Transaction;

use crate::Keys;
use crate::error::Result;
use crate::keys::{Family, Slot};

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
        .versions(crate::ecard::family(wallet.enterprise), WalletKey::Tac.name())
        .map(|slot| slot.set.version);
    for version in
        versions.filter(|&version| record.key_version.is_none_or(|named| named == version))
    {
        if record.expected_tac(&crate::ecard::wallet_key(
            keys,
            record.serial,
            wallet,
            version,
            WalletKey::Tac,
        )?) == record.tac
        {
            return Ok(None);
        }
        reason = Decline::WrongProof;
    }
    Ok(Some(reason))
}

/// Checks a batch under one master key.
fn tacs_match(keys: &Keys, master: Slot, batch: &[&Record]) -> Result<Vec<bool>> {
    let factors: Vec<_> = batch.iter().map(|record| record.serial.factor()).collect();
    let card_keys = keys.derive_all(master, &factors)?;
    Ok(batch.iter().zip(&card_keys).map(|(r, key)| r.expected_tac(key) == r.tac).collect())
}
