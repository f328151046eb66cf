//! Checking the records of registered cards whose keys have two levels, against cards with one.

use std::time::Instant;

use pboc_crypto::{Cipher, Factor};
use pboc_host::{Card, ExistingCard, Host, Keys};
use pboc_proto::KeyVersion;
use pboc_proto::card_type::{CardType, DEFAULT_NAME};
use pboc_proto::issuer::{Master, PurseKey, Record};

use crate::scheme::Result;
use crate::{BATCH, unsigned_day};

const UPPER: Factor = Factor([0x21, 0x50, 0xFF, 0, 0, 0, 0, 0]);

pub(crate) fn compare(keys: &Keys) -> Result {
    let schemes = [scheme(keys, None)?, scheme(keys, Some(UPPER))?];
    let mut best = [0_f64; 2];
    for _ in 0..100 {
        for ((host, records), best) in schemes.iter().zip(&mut best) {
            let mut run = host.checking()?;
            let start = Instant::now();
            run.read_records("bench", records)?;
            *best = best.max(BATCH as f64 / start.elapsed().as_secs_f64());
            assert_eq!(run.finish(|_| {})?.accepted, BATCH);
        }
    }
    let [one, two] = best;
    println!("two levels: {two:.0} records/s, one level {one:.0}/s, ratio {:.2}", two / one);
    Ok(())
}

/// A scheme with a card for each record.
fn scheme(keys: &Keys, upper: Option<Factor>) -> Result<(Host, Vec<Record>)> {
    let host = Host::in_memory(keys.clone())?;
    let (_, mut parent) = keys.masters(Master::Purse(PurseKey::Tac), Cipher::TripleDes)?.remove(0);
    let mut type_name = DEFAULT_NAME;
    if let Some(upper) = upper {
        let mut card_type = CardType::default();
        card_type.diversify.insert(0, upper.into());
        type_name = "city";
        host.add_card_type(type_name, &card_type)?;
        parent = parent.diversify(upper);
    }
    let mut records = unsigned_day(1, BATCH, 1)?;
    for record in &mut records {
        record.tac = record.expected_tac(&parent.diversify(record.serial.factor()));
        let card = Card::new(record.serial, Cipher::TripleDes, KeyVersion(1));
        host.register_existing(&ExistingCard::new(card, type_name))?;
    }
    Ok((host, records))
}
