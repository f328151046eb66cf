//! The suite passes our cards, and catches a card with any one planted fault.

use pboc_card::{Card, VirtualCard};
use pboc_core::{CardLink, DateTime, Hex, Lang, LinkError, SeededRandom};
use pboc_crypto::{Cipher, Factor, Key};
use pboc_inspect::{Conformance, Decoder, Grade, Keyring, Risk, Suite, Verdict, decode_log};
use pboc_proto::issuer::{IssuerError, KeySource, Master};
use pboc_proto::{KeyVersion, Serial};
use pboc_terminal::personalise::{Particulars, Profile, Script};

use crate::bytes;

const NOW: DateTime = DateTime([0x20, 0x26, 0x12, 0x20, 0x08, 0x15, 0x30]);

struct Masters;

fn masters(master: Master, cipher: Cipher) -> Vec<(KeyVersion, Key)> {
    let name = format!("{:16.16}", master.to_string());
    vec![(KeyVersion(1), Key::new(cipher, name.as_bytes()).unwrap())]
}

impl KeySource for Masters {
    fn card_key(
        &mut self,
        master: Master,
        cipher: Cipher,
        factor: Factor,
    ) -> Result<(KeyVersion, Key), IssuerError> {
        Ok((KeyVersion(1), masters(master, cipher)[0].1.diversify(factor)))
    }

    fn master_keys(
        &mut self,
        master: Master,
        cipher: Cipher,
    ) -> Result<Vec<(KeyVersion, Key)>, IssuerError> {
        Ok(masters(master, cipher))
    }
}

/// A card that gives `new` in place of `old` in its answers to commands that begin with `when`.
/// With no `old`, `new` is the start of each successful answer.
struct Faulty {
    card: VirtualCard<SeededRandom>,
    fault: [&'static str; 3],
    sent: Vec<u8>,
    log: String,
}

impl CardLink for Faulty {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.card.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let ([when, old, new], mut answer) =
            (self.fault, Hex(&self.card.transmit(command)?).to_string());
        self.sent.push(command[1]);
        match old {
            _ if !Hex(command).to_string().starts_with(when) => {}
            "" if answer.len() >= new.len() + 4 => answer.replace_range(..new.len(), new),
            "" => {}
            _ => answer = answer.replacen(old, new, 1),
        }
        self.log += &format!("> {}\n< {answer}\n", Hex(command));
        Ok(bytes(&answer))
    }
}

/// The card has an overdraw limit, so that it can pay with no load.
fn card(profile: &str, fault: [&'static str; 3]) -> Faulty {
    card_of(profile, Cipher::TripleDes, fault)
}

fn card_of(profile: &str, cipher: Cipher, fault: [&'static str; 3]) -> Faulty {
    let text = Profile::built_in_text(profile)
        .unwrap()
        .replace("unit = \"fen\" }", "unit = \"fen\", limit_fen = 500 }");
    let profile = Profile::parse(&text).unwrap();
    let mut card = VirtualCard::new(Card::blank(profile.chip().clone()), SeededRandom::new(1));
    let mut holder = Particulars::card(Serial::from_digits("17").unwrap(), NOW.date());
    holder.cipher = cipher;
    Script::new(&profile, &holder, &mut Masters).unwrap().run(&mut card).unwrap();
    Faulty { card, fault, sent: Vec::new(), log: String::new() }
}

fn run(card: &mut Faulty, allowed: &[Risk]) -> Conformance {
    let mut suite = Suite::new(NOW, Lang::En);
    (suite.allowed, suite.pin) = (allowed.into(), "123456".parse().ok());
    suite.keys = Keyring::default().with_masters(masters);
    suite.run(card).unwrap()
}

const ALL: &[Risk] = &[Risk::Spend, Risk::Tries, Risk::Block];
const SOUND: [&str; 3] = ["FF", "", ""];

#[test]
fn sound_cards_pass_and_by_default_risk_nothing() {
    for profile in ["purse", "t-union", "ecard"] {
        let mut card = card(profile, SOUND);
        let found = run(&mut card, &[]);
        assert!(found.failed == 0 && found.passed >= 20, "{found:?}");
        assert!(![0x20, 0x1E, 0x18].iter().any(|ins| card.sent.contains(ins)));
        assert_eq!(run(&mut card, ALL).failed, 0);
    }
}

/// How the two checks that block end.
fn block(card: &mut Faulty, keys: Keyring) -> Vec<Grade> {
    let mut suite = Suite::new(NOW, Lang::En);
    (suite.allowed, suite.keys) = (vec![Risk::Block], keys);
    let checks = suite.run(card).unwrap().checks.into_iter();
    let blocks = checks
        .filter(|check| check.clause.ends_with("6.2.3.1") || check.clause.ends_with("6.2.7.1"));
    blocks.map(|check| check.result).collect()
}

/// With a newer version of each master whose name begins so.
fn rotated(family: &'static str) -> Keyring {
    Keyring::default().with_masters(move |master, cipher| {
        let newer = master
            .to_string()
            .starts_with(family)
            .then(|| (KeyVersion(2), Key::double(cipher, [0x5A; 16])));
        masters(master, cipher).into_iter().chain(newer).collect()
    })
}

#[test]
fn a_block_is_under_the_cards_own_cipher_and_key_version() {
    for (profile, cipher) in
        [("purse", Cipher::TripleDes), ("purse", Cipher::Sm4), ("ecard", Cipher::TripleDes)]
    {
        let mut card = card_of(profile, cipher, SOUND);
        assert_eq!(block(&mut card, rotated("")), [Grade::Passed; 2], "{profile} {cipher:?}");
        // The decoder finds the cipher too.
        let log = decode_log(&card.log, Decoder::new(Lang::En).with_keys(rotated(""))).unwrap();
        let blocks = log.exchanges.iter().filter(|exchange| exchange.name == "APPLICATION BLOCK");
        assert_eq!(
            Vec::from_iter(blocks.map(|block| block.checks[0].verdict)),
            [Verdict::Right; 2]
        );
    }
}

#[test]
fn no_try_is_spent_on_a_guess_and_a_refused_key_fails_once() {
    let blocks = |card: &Faulty| card.sent.iter().filter(|&&ins| ins == 0x1E).count();
    let only = |version| {
        Keyring::default().with_masters(move |_, cipher| {
            vec![(KeyVersion(version), Key::double(cipher, [0x5A; 16]))]
        })
    };
    for (profile, keys) in [("purse", only(2)), ("ecard", rotated("purse"))] {
        let mut card = card(profile, SOUND);
        assert_eq!((block(&mut card, keys), blocks(&card)), (vec![Grade::Skipped; 2], 0));
    }
    let mut card = card("purse", SOUND);
    assert_eq!(
        (block(&mut card, only(1)), blocks(&card)),
        (vec![Grade::Failed, Grade::Skipped], 2)
    );
}

#[test]
fn no_unblock_follows_a_refused_one() {
    let unblocks = |card: &Faulty| {
        let lines = Vec::from_iter(card.log.lines());
        let pairs = lines.chunks(2).filter(|pair| pair[0].starts_with("> 8418"));
        Vec::from_iter(pairs.map(|pair| pair[1][2..].to_owned()))
    };
    let mut sound = card("purse", SOUND);
    run(&mut sound, ALL);
    assert_eq!(unblocks(&sound), ["9000", "9000", "6984"]);
    let mut refusing = card("purse", ["8418", "9000", "6988"]);
    run(&mut refusing, ALL);
    assert_eq!(unblocks(&refusing), ["6988"]);
}

#[test]
fn each_planted_fault_fails_its_clause() {
    let planted = [
        ("purse", ["00A404000E31", "8801", "8701"], "6.2.13.4"),
        ("purse", ["00A4040009", "9F08", "9F09"], "6.2.13.4"),
        ("purse", ["00B201", "86980701", "86980799"], "1 7"),
        ("purse", ["00A4", "6A82", "6A83"], "6.2.13.5"),
        ("purse", ["00A455", "6A86", "9000"], "6.2.13.5"),
        ("purse", ["0002", "6D00", "6E00"], "A.2"),
        ("purse", ["00840000", "", "01020304"], "6.2.7.4"),
        ("purse", ["008455", "6A86", "9000"], "6.2.7.5"),
        ("purse", ["D084", "6E00", "6D00"], "6.2.7.5"),
        ("purse", ["00B09514", "", "00000000"], "6.2.11.2"),
        ("purse", ["00B0", "6B00", "009000"], "6.2.11.5"),
        ("purse", ["00B093", "6A82", "6986"], "6.2.11.5"),
        ("t-union", ["00B0", "6981", "6A82"], "6.2.11.5"),
        ("t-union", ["00B2FE", "6A83", "9000"], "6.2.12.5"),
        ("purse", ["00B2", "6981", "6A83"], "6.2.12.5"),
        ("purse", ["0020", "63C2", "9000"], "6.2.16.5"),
        ("purse", ["00A4", "6283", "9000"], "6.2.3.1"),
        ("purse", ["8418", "6984", "9000"], "6.2.7.1"),
        ("purse", ["805C", "", "00000007"], "A.1"),
        ("purse", ["8050", "9403", "6A88"], "A.1"),
        ("purse", ["8050", "9401", "6985"], "A.1"),
        ("purse", ["8054", "6901", "9000"], "A.1"),
        ("purse", ["8054", "9302", "9000"], "A.1"),
        ("ecard", ["807C", "9316", "9317"], "5.2.2.5"),
        ("ecard", ["807C", "9317", "9316"], "5.2.2.5"),
        ("ecard", ["847E", "", "00000000"], "5.2.3.4"),
        ("ecard", ["847E", "9302", "6988"], "5.2.3.5"),
        ("ecard", ["8080", "931A", "6985"], "5.2.4.5"),
        ("ecard", ["8482", "6901", "9311"], "5.2.5.5"),
    ];
    for (profile, fault, clause) in planted {
        let found = run(&mut card(profile, fault), ALL);
        let failed =
            Vec::from_iter(found.checks.iter().filter(|check| check.result == Grade::Failed));
        assert!(failed.iter().any(|check| check.clause.ends_with(clause)), "{fault:?}: {failed:?}");
        assert_eq!(found.junit().matches("<failure ").count(), failed.len());
    }
}
