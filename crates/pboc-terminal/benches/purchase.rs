//! A whole purchase in memory against its DES operations alone, and the memory that a card takes.

#![allow(clippy::unwrap_used)]

use std::alloc::System;
use std::hint::black_box;
use std::time::Instant;

use des::cipher::{BlockCipherEncrypt, KeyInit};
use des::{Des, TdesEde2};
use pboc_card::{Card, VirtualCard};
use pboc_core::{Amount, DateTime, SeededRandom};
use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::issuer::{IssuerError, KeySource, Master};
use pboc_proto::purse::Account;
use pboc_proto::{KeyVersion, Serial, TerminalId};
use pboc_terminal::ecard::{Price, WalletOrder};
use pboc_terminal::personalise::{Particulars, Profile, Script};
use pboc_terminal::{Journal, Psam, Terminal};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const NOW: DateTime = DateTime([0x20, 0x26, 0x12, 0x20, 0x08, 0x15, 0x30]);
const PURCHASES: u32 = 1000;
const ROUNDS: usize = 200;

struct OneMaster;

impl KeySource for OneMaster {
    fn card_key(
        &mut self,
        _: Master,
        cipher: Cipher,
        factor: Factor,
    ) -> Result<(KeyVersion, Key), IssuerError> {
        Ok((KeyVersion(1), Key::double(cipher, *b"0123456789ABCDEF").diversify(factor)))
    }

    fn master_keys(
        &mut self,
        _: Master,
        cipher: Cipher,
    ) -> Result<Vec<(KeyVersion, Key)>, IssuerError> {
        Ok(vec![(KeyVersion(1), Key::double(cipher, *b"0123456789ABCDEF"))])
    }
}

type Chip = VirtualCard<SeededRandom>;

fn issue(profile: &str, particulars: &Particulars) -> Chip {
    let profile = Profile::built_in(profile).unwrap();
    let mut chip = VirtualCard::new(Card::blank(profile.chip().clone()), SeededRandom::new(1));
    Script::new(&profile, particulars, &mut OneMaster).unwrap().run(&mut chip).unwrap();
    chip
}

/// What the card and the PSAM cannot do without: nine key schedules and 23 DES operations.
fn des_alone(mut block: [u8; 8]) -> [u8; 8] {
    // The card's key in the PSAM, then the session key on each side.
    for blocks in [2, 1, 1] {
        let cipher = TdesEde2::new(black_box(b"0123456789ABCDEF").into());
        (0..blocks).for_each(|_| cipher.encrypt_block((&mut block).into()));
    }
    // MAC1 and MAC2 on each side, then the TAC.
    for blocks in [4, 4, 3] {
        let cipher = Des::new(&black_box(block).into());
        (0..blocks).for_each(|_| cipher.encrypt_block((&mut block).into()));
    }
    block
}

fn rate(mut work: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..PURCHASES).for_each(|_| work());
    f64::from(PURCHASES) / start.elapsed().as_secs_f64()
}

/// A purchase of nothing does all the work of any other, and needs no load first.
fn purchases(card: &mut Chip, psam: &Chip) -> f64 {
    let (mut journal, mut psam) = (Journal::in_memory(), Psam::open(psam.clone()).unwrap());
    let mut terminal = Terminal::new(psam.terminal(), &mut journal, &|| NOW).with_psam(&mut psam);
    rate(|| {
        assert!(
            terminal
                .purchase(card, Account::Purse, Amount::ZERO, None)
                .approved()
                .unwrap()
                .verified
        )
    })
}

fn wallet_purchases(card: &mut Chip, psam: &Chip) -> f64 {
    let (mut journal, mut psam) = (Journal::in_memory(), Psam::open(psam.clone()).unwrap());
    let mut terminal = Terminal::new(psam.terminal(), &mut journal, &|| NOW).with_psam(&mut psam);
    let (order, price) = (WalletOrder::default(), Price::money(Amount::ZERO));
    rate(|| assert!(terminal.ecard_purchase(card, &order, price).approved().unwrap().verified))
}

fn main() {
    let till = Particulars::psam(TerminalId::default(), NOW.date());
    let (psam, ecard_psam) = (issue("psam", &till), issue("ecard-psam", &till));
    let holder = Particulars::card(Serial::default(), NOW.date());

    let region = Region::new(ALLOCATOR);
    let mut card = issue("purse", &holder);
    purchases(&mut card, &psam);
    let heap = region.change();
    println!(
        "a purse card with a full log: {} bytes",
        size_of::<Card>() + heap.bytes_allocated - heap.bytes_deallocated
    );

    let ecard = issue("ecard", &holder);
    let (mut whole, mut alone, mut wallets, mut block) = (0f64, 0f64, 0f64, [0; 8]);
    for _ in 0..ROUNDS {
        whole = whole.max(purchases(&mut card.clone(), &psam));
        wallets = wallets.max(wallet_purchases(&mut ecard.clone(), &ecard_psam));
        alone = alone.max(rate(|| block = des_alone(block)));
    }
    println!(
        "purse purchases: {whole:.0}/s; their DES alone: {alone:.0}/s; ratio {:.2}",
        whole / alone
    );
    println!(
        "E-Card Pass purchases: {wallets:.0}/s; {:.2} times a purse purchase's time",
        whole / wallets
    );
}
