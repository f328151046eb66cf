//! E-Card Pass. Each command and answer is laid out here from the tables of 5.2.

use pboc_card::Card;
use pboc_core::{Command, Hex};
use pboc_crypto::Key;
use pboc_proto::TransactionType;
use pboc_proto::chip::Chip;
use pboc_proto::ecard::{TypeCodes, management_envelope};
use pboc_proto::secure::Challenge;

use crate::bench::{bytes, chip, play, play_unchanged};

const WALLET: &str = "000000000001 01";
/// E1001, filled to 20 bytes, and employee number 7.
const EMPLOYEE: &str = "4531303031 000000000000000000000000000000 00000007";

fn record(wallet: &str, expiry: &str, lock: &str) -> String {
    let (enterprise, index) = wallet.split_once(' ').unwrap();
    format!("{enterprise} {EMPLOYEE} {index} {expiry} 01 {lock} {}", "00".repeat(64))
}

/// A management command under the master key HALF. Their layout is ours, so our own code seals them.
fn manage(header: &str, clear: &str, plain: &str) -> String {
    let envelope = management_envelope(
        &Key::single(bytes("HALF").try_into().unwrap()),
        Challenge::new(&bytes("RANDOM")).unwrap(),
    );
    let command = Command::parse(&bytes(header))
        .unwrap()
        .with_data([bytes(clear), envelope.encrypt(&bytes(plain))].concat());
    format!("challenge \n {}", Hex(&envelope.sign(command).to_bytes().unwrap()))
}

/// Wallet 01 of enterprise 1 holds 1000 fen in hex. Its key n is n eight times, then HALF.
/// Enterprise 2 has a wallet with an overdraw limit, and no keys.
fn loaded(chip: Chip) -> Card {
    let mut card = Card::blank(chip);
    let create =
        |wallet, limit| manage("84500000", "", &(record(wallet, "20301231", "00") + limit));
    let keys: Vec<_> = (1..=5)
        .map(|n| manage("84D40000", "", &format!("0{n} 01 00 {} HALF", format!("0{n}").repeat(8))))
        .collect();
    play(&mut card, &format!("
        80E01003 18 38 0400 AA AA FF FFFF D1560001018000000000000100000000
        00A40000 02 1003     > 6F12 8410 D1560001018000000000000100000000 9000
        80E00000 07 3F 0040 FF AA FFFF
        80D40100 0D 39 F0 AA 0A 33 HALF
        {}
        {}
        {}
        80740002 1A {WALLET} 00 0001000000000001 00001000 TERMINAL   > 00000000 20301231 0000 01 00 RANDOM 56F1BC89 9000
        84760000 12 {WALLET} TIME 5E711C38                           > BC37D262 9000
    ", create("000000000002 01", "000100"), create(WALLET, "000000"), keys.join("\n")));
    card
}

fn initialize() -> String {
    format!(
        "807C0102 12 {WALLET} 00 00000100 TERMINAL 2B > {EMPLOYEE} 00001000 20301231 0000 000000 01 00 RANDOM 9000"
    )
}

const DEBIT: &str = "847E0100 16 000000000001 01 00000007 TIME 84EDA543 08";
const INITIALIZE_CANCEL: &str = "80800007 14 000000000001 01 0000 00 00000100 TERMINAL 2C";
const CREDIT: &str = "84820001 16 000000000001 01 TIME 00000008 0D7A4AF2 04";
const ONLINE: &str =
    "84860007 24 000000000001 01 TIME 00 00000200 TERMINAL 000009 A1A2A3A4 173287AE 08";

fn paid() -> Card {
    paid_on(Chip::default())
}

fn paid_on(chip: Chip) -> Card {
    let mut card = loaded(chip);
    play(&mut card, &format!("{} \n {DEBIT} > 1C2456FD FCD38893 9000", initialize()));
    card
}

fn cancel_state() -> String {
    format!("{INITIALIZE_CANCEL} > {EMPLOYEE} 00000F00 20301231 0001 01 00 RANDOM 117070B8 9000")
}

#[test]
fn a_purchase_and_its_proof() {
    play_unchanged(
        &mut paid(),
        &format!(
            "
        805E0002 07 {WALLET}                 > 00000F00 9000
        805E0002 07 000000000002 01          > 00000100 9000
        805A0006 09 {WALLET} 0001 08         > FCD38893 1C2456FD 9000
        805A0006 09 000000000002 01 0001 08  > 9406
        805C0000 07 {WALLET}                 > {} 9000
        80520000 07 {WALLET}
        80520000 07 000000000001 02          > 9317
        {DEBIT}                              > 6901
    ",
            record(WALLET, "20301231", "00")
        ),
    );
}

#[test]
fn the_refusals_of_tables_5_4_and_5_8() {
    let mut card = loaded(Chip::default());
    play_unchanged(
        &mut card,
        "
        807C0102 12 000000000001 01 00 00001001 TERMINAL 2B  > 9401
        807C0102 12 000000000001 01 01 00000100 TERMINAL 2B  > 9403
        807C0102 12 000000000003 01 00 00000100 TERMINAL 2B  > 9316
        807C0102 12 000000000001 02 00 00000100 TERMINAL 2B  > 9317
        847C0102 12 000000000001 01 00 00000100 TERMINAL 2B  > 6E00
        807D0102 12 000000000001 01 00 00000100 TERMINAL 2B  > 6D00
    ",
    );
    let spoiled = [
        ("84EDA543", "84EDA542", "9302"),
        ("000000000001 01", "000000000002 01", "9316"),
        ("000000000001 01", "000000000001 02", "9317"),
        ("16 00", "15 ", "6700"),
        ("847E", "807E", "6E00"),
    ];
    for (right, wrong, status) in spoiled {
        play_unchanged(
            &mut card,
            &format!(
                "{} \n {} > {status} \n {DEBIT} > 6901",
                initialize(),
                DEBIT.replace(right, wrong)
            ),
        );
    }
}

#[test]
fn the_last_purchase_is_cancelled_once() {
    let mut card = paid();
    play(
        &mut card,
        &format!(
            "
        {}
        {CREDIT}                         > 3A231FAE 9000
        805E0002 07 {WALLET}             > 00001000 9000
        805A0022 09 {WALLET} 0002 08     > 00000000 3A231FAE 9000
    ",
            cancel_state()
        ),
    );
    play_unchanged(&mut card, &format!("{CREDIT} > 6901 \n {INITIALIZE_CANCEL} > 931A"));
}

#[test]
fn the_refusals_of_tables_5_12_and_5_16() {
    let mut card = paid();
    let spoiled = [
        ("00000100", "000000FF", "931A"),
        ("01 0000 00", "01 0001 00", "931A"),
        ("TERMINAL", "777777777777", "931A"),
        ("0000 00 ", "0000 01 ", "9403"),
        ("000000000001", "000000000003", "9316"),
        (" 01 ", " 02 ", "9317"),
        ("0007", "0006", "6A86"),
        ("14 00", "13 ", "6700"),
    ];
    for (right, wrong, status) in spoiled {
        play_unchanged(
            &mut card,
            &format!("{} > {status}", INITIALIZE_CANCEL.replace(right, wrong)),
        );
    }
    for (right, wrong, status) in [
        ("0D7A4AF2", "0D7A4AF3", "9311"),
        ("000000000001", "000000000002", "9316"),
        (" 01 ", " 02 ", "9317"),
        ("16 00", "15 ", "6700"),
    ] {
        play_unchanged(
            &mut card,
            &format!("{} \n {} > {status}", cancel_state(), CREDIT.replace(right, wrong)),
        );
    }
}

#[test]
fn online_commands_change_nothing_and_cannot_be_replayed() {
    let cancel = |ins| ONLINE.replace("8486", ins).replace("173287AE", "B70F7904");
    play_unchanged(
        &mut loaded(Chip::default()),
        &format!(
            "
        challenge
        {ONLINE}     > 26BE6656 00F62FE4 9000
        {ONLINE}     > 6985
        challenge
        {}           > 26BE6656 F70F1745 9000
        challenge
        {}           > 9403
        challenge
        {}           > 9316
        random 01020304
        challenge
        {ONLINE}     > 9302
    ",
            cancel("8488"),
            ONLINE.replace("TIME 00", "TIME 01"),
            ONLINE.replace("000000000001", "000000000003")
        ),
    );
    play(
        &mut loaded(chip(|chip| chip.online_cancel_ins = 0x8A)),
        &format!("challenge \n {} > 26BE6656 F70F1745 9000", cancel("848A")),
    );
}

#[test]
fn a_locked_or_expired_wallet_does_nothing() {
    let update = |expiry, lock| manage("84540100", "000000000001", &record(WALLET, expiry, lock));
    let mut card = paid();
    play(&mut card, &update("20301231", "01"));
    play_unchanged(
        &mut card,
        &format!(
            "807C0102 12 {WALLET} 00 00000100 TERMINAL > 6985 \n {INITIALIZE_CANCEL} > 6985 \n challenge \n {ONLINE} > 6985"
        ),
    );

    let mut card = loaded(Chip::default());
    play(&mut card, &update("20240410", "00"));
    play_unchanged(
        &mut card,
        &format!(
            "{} \n {DEBIT} > 6985 \n challenge \n {ONLINE} > 6985",
            initialize().replace("20301231", "20240410")
        ),
    );
}

#[test]
fn management_needs_the_master_key_and_cannot_turn_uses_into_money() {
    let as_uses = record(WALLET, "20301231", "00").replace("20301231 01", "20301231 11");
    play_unchanged(&mut loaded(Chip::default()), &format!("
        {}           > 6A80
        {}           > 6985
        challenge
        84D40000 1C 3F43AD3482F6411A5F76F0490C0117CEB0FB4568F60BC46F CCFE4CDE    > 6988
        challenge
        84D40000 1C 294E6D005690F4C77FD4F3972BDE78F9B0FB4568F60BC46F 91ED3676    # the TAC key again, by OpenSSL
    ", manage("84540100", "000000000001", &as_uses), manage("84500000", "", &(record(WALLET, "20301231", "00") + "000000"))));
}

/// The MACs are OpenSSL's.
#[test]
fn a_cards_own_type_codes_are_in_its_macs_and_proofs() {
    let [purchase, cancel, online_cancel] = [0x31, 0x32, 0x33].map(TransactionType);
    let codes = TypeCodes::new(purchase, cancel, online_cancel).unwrap();
    let state = cancel_state().replace("117070B8", "2FFE0C23");
    let credit = CREDIT.replace("0D7A4AF2", "C3F2C6EC");
    let online = ONLINE.replace("173287AE", "B993CD3C");
    let online_cancel = ONLINE.replace("8486", "8488").replace("173287AE", "5C055893");
    let transcript = format!(
        "
        {state}
        {CREDIT}                      > 9311
        {state}
        {credit}                      > C8A7CCCD 9000
        805A0032 09 {WALLET} 0002 08  > 00000000 C8A7CCCD 9000
        805A0022 09 {WALLET} 0002 08  > 9406
        challenge
        {ONLINE}                      > 9302
        challenge
        {online}                      > 26BE6656 97816885 9000
        challenge
        {online_cancel}               > 26BE6656 DB6ACDEE 9000
    "
    );
    play(&mut paid_on(chip(|chip| chip.wallet_types = codes)), &transcript);
}
