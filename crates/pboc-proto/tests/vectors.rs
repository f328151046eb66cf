//! Cryptograms that other people published, most of them from real cards. Each test names its source.
//! Those that come with APDUs also run through the card, in pboc-card's tests.

#![allow(clippy::unwrap_used)]

use pboc_core::{Amount, Command, Hex, hex};
use pboc_crypto::{Cipher, Key};
use pboc_proto::purse::{Account, Online, Purchase, Transaction};
use pboc_proto::secure::{Challenge, Envelope, Mode};
use pboc_proto::{Counter, Limit, TerminalCounter, TransactionType};

const DENG_KEY: &str = "00112233445566778899AABBCCDDEEFF";
const TTSS_KEY: &str = "11223344556677888877665544332211";
const FACTORY_KEY: &str = "FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF";
const TERMINAL: &str = "001122334455";

fn key(text: &str) -> Key {
    Key::from_hex(Cipher::TripleDes, text).unwrap()
}

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text).unwrap()
}

fn challenge(text: &str) -> Challenge {
    Challenge::new(&bytes(text)).unwrap()
}

/// A first load of an empty card: its session key, MAC1, MAC2 and TAC.
fn load(
    [dlk, dtk]: [&str; 2],
    account: Account,
    fen: u32,
    [random, terminal, at]: [&str; 3],
) -> [String; 4] {
    let terms = Online {
        kind: Transaction::Load(account),
        amount: Amount::from_fen(fen),
        terminal: terminal.parse().unwrap(),
        balance: Amount::ZERO,
        limit: Limit::ZERO,
        counter: Counter(0),
        random: random.parse().unwrap(),
    };
    let (session, at) = (terms.session_key(&key(dlk)), at.parse().unwrap());
    let tac = terms.proof(&session, &key(dtk), at).unwrap();
    [
        Hex(session.expose()).to_string(),
        terms.mac1(&session).to_string(),
        terms.mac2(&session, at).to_string(),
        tac.to_string(),
    ]
}

/// A first purchase: its session key, MAC1, MAC2 and TAC.
fn purchase(
    card_key: &str,
    fen: u32,
    terminal_counter: u32,
    [random, at]: [&str; 2],
) -> [String; 4] {
    let terms = Purchase {
        kind: TransactionType(0x06),
        amount: Amount::from_fen(fen),
        terminal: TERMINAL.parse().unwrap(),
        terminal_counter: TerminalCounter(terminal_counter),
        at: at.parse().unwrap(),
        counter: Counter(0),
        random: random.parse().unwrap(),
    };
    let (session, tac) = (terms.session_key(&key(card_key)), terms.tac(&key(card_key)));
    [
        Hex(session.expose()).to_string(),
        terms.mac1(&session).to_string(),
        terms.mac2(&session).to_string(),
        tac.to_string(),
    ]
}

#[test]
fn loads_by_deng214_on_csdn() {
    let at_random =
        |random| load([DENG_KEY; 2], Account::Purse, 0x2000, [random, TERMINAL, "20161216105800"]);
    assert_eq!(at_random("E0B84748")[..2], ["7C45FBFB5B3A68F5", "EA411F90"]);
    assert_eq!(at_random("3948BC11")[..2], ["3FF239BBDB26018A", "C47312E9"]);
    assert_eq!(at_random("C903814D"), ["11FDF264E8AEEFA3", "03976C22", "8AFA5718", "FA00066D"]);
}

#[test]
fn load_by_robur_on_csdn() {
    let keys = ["3F3F3F3F3F3F3F3F1122334455667788", "34343434343434341122334455667788"];
    let found = load(keys, Account::Purse, 0x10, ["4E066548", "666666666666", "20240411212121"]);
    assert_eq!(found, ["3B75C79CFA8C2327", "0D39ADBB", "097E98FE", "A802863E"]);
}

#[test]
fn deposit_load_by_ttss_on_cnblogs() {
    let found =
        load([TTSS_KEY; 2], Account::Deposit, 0x1000, ["11223344", TERMINAL, "20111221214822"]);
    assert_eq!(found[..3], ["9B1D924E05595603", "2988AE5A", "3A845BF0"]);
}

#[test]
fn purchases_by_deng214_and_ttss() {
    let deng = purchase(DENG_KEY, 1, 0, ["584633C9", "20161216134600"]);
    assert_eq!(deng, ["C08346DF9F1D457A", "D45737C5", "66B54A6B", "8AF270DC"]);
    let ttss = purchase(TTSS_KEY, 0x1000, 1, ["11223344", "20120229135100"]);
    assert_eq!(ttss[..3], ["003238ABC57659DD", "F15CAB75", "56988A13"]);
}

#[test]
fn diversification_by_u011548018_on_csdn() {
    assert_eq!(
        key(DENG_KEY).diversify("1122334455667788".parse().unwrap()),
        key("496BD7A3513644533100B54E71196528")
    );
}

/// The first is u011548018's, from a PSAM. The others are from an FMCOS write-up in klks/fmcos-python.
#[test]
fn encrypted_keys() {
    let cases = [
        (
            DENG_KEY,
            "5D72B3FD",
            "80D4000013 22000000112233445566778899AABBCCDDEEFF",
            "84D400001C DCC0BB5793ABFCA2CA8C1624822F6E01A86A0B5CBED191DD 8A9D4ADB",
        ),
        (
            FACTORY_KEY,
            "4C45BAB9",
            "80D401020D F9F0F0AAFF1122334455667788",
            "84D4010214 7C87BC23140021B3AFEA67E6359DDCFE D7C943F6",
        ),
        (
            FACTORY_KEY,
            "EF364818",
            "80D439010D F9F0F0AAFF1122334455667788",
            "84D4390114 7C87BC23140021B3AFEA67E6359DDCFE 9095E4E1",
        ),
        (
            FACTORY_KEY,
            "C0B3549C",
            "80D4F9020D 39F0F0AAFF1122334455667788",
            "84D4F90214 7E65DE142F66CA41AFEA67E6359DDCFE 012EF5F5",
        ),
    ];
    for (master, random, plain, sealed) in cases {
        let envelope = Envelope::new(Mode::ChallengeIv, &key(master), challenge(random));
        assert_eq!(
            envelope.seal(Command::parse(&bytes(plain)).unwrap()).to_bytes().unwrap(),
            bytes(sealed)
        );
    }
}

/// The first is lupengfei1009's on CSDN. The others are from the tests of klks/fmcos-python.
#[test]
fn secure_messaging_macs() {
    let file_15 = "04D6950022000122000001FFFF01010000220000000000000620160101205012310000";
    let cases = [
        ("36363636363636363636363636363636", "A3BBCFC8", file_15, "96E32EF1"),
        (FACTORY_KEY, "44A47DEB", "04D600001411223344556677889900AABBCCDDEEFF", "F2F62231"),
        (FACTORY_KEY, "D0FE4FB9", "04B0000004", "F09C8A19"),
        (FACTORY_KEY, "D0FE4FB9", "11223344556677889900AABBCCDDEEFF", "8D318577"),
    ];
    for (master, random, data, mac) in cases {
        assert_eq!(
            Envelope::new(Mode::ChallengeIv, &key(master), challenge(random))
                .mac(&bytes(data))
                .to_string(),
            mac
        );
    }
}

/// From lupengfei1009, the FMCOS 2.0 manual, and a log that deng214 reposted.
#[test]
fn external_authentication() {
    let cases = [
        ("FFFFFFFFFFFFFFFF", "53FD1F262EC4E6E2", "A0DBBFC1192FF24A"),
        ("0102030405060708", "BB83BFF3", "74B0047DD681D96C"),
        ("FFFFFFFFFFFFFFFF", "AFE9CD6F", "6233F9C8BFBEB899"),
    ];
    for (master, random, cryptogram) in cases {
        assert_eq!(challenge(random).cryptogram(&key(master)), bytes(cryptogram));
    }
}

#[test]
fn internal_authentication_in_the_fmcos_manual() {
    let (key, data) = (key("1122334455667788"), bytes("0102030405060708"));
    assert_eq!(key.encrypt(&data).unwrap(), bytes("178F59F8578E0D3F"));
    assert_eq!(key.mac(&data).to_string(), "A82A8CEB");
}

#[test]
fn the_sm4_example_of_gb_t_32907() {
    let block = "0123456789ABCDEFFEDCBA9876543210";
    let encrypted = Key::from_hex(Cipher::Sm4, block).unwrap().encrypt(&bytes(block)).unwrap();
    assert_eq!(encrypted, bytes("681EDF34D206965E86B3E94F536E4246"));
}
