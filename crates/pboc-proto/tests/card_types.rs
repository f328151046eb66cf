//! A card type's file, its factors, and which type a card has.

#![allow(clippy::unwrap_used)]

use pboc_core::{Random, SeededRandom, hex};
use pboc_crypto::{Cipher, Factor};
use pboc_proto::card_type::{
    CardList, CardType, CardTypeError, CardTypes, Files, NamedType, Selector,
};
use pboc_proto::issuer::PurseKey;
use pboc_proto::{FileId, KeyIndex, Serial};

fn parse(body: &str) -> Result<CardType, CardTypeError> {
    format!("format = 1\n{body}").parse()
}

fn serial(digits: &str) -> Serial {
    Serial::from_digits(digits).unwrap()
}

/// A file 15 that starts with these eight bytes, of card 17.
fn file_15(issuer: &str) -> Files {
    Files::of_file_15(
        &hex::decode(&format!("{issuer} 0201 {} 20260101 20360101", serial("17"))).unwrap(),
    )
}

fn factors(texts: &[&str]) -> Vec<Factor> {
    texts.iter().map(|text| text.parse().unwrap()).collect()
}

#[test]
fn a_file_of_one_line_is_the_default_type() {
    let spelt_out = r#"
        aid = "A00000000386980701"
        serial = "{15:10:10}"
        diversify = ["{serial:8}"]
        secure_messaging = "challenge-iv"
        match = {}
        [key_index]
        purchase = "01"
        load = "01"
    "#;
    assert_eq!(parse("").unwrap(), CardType::default());
    assert_eq!(parse(spelt_out).unwrap(), CardType::default());
}

#[test]
fn a_type_reads_back_as_it_prints() {
    let card_type = parse(
        r#"
        fid = "1001"
        serial = "99 {3F00/04:0:7}"
        diversify = ["{15:2:2} FF 0000000000", "{serial:8}"]
        secure_messaging = "session-key"
        match = { "{15:0:4}" = "86982150", "{5:1:1}" = "0a" }
        cipher = "sm4"
        key_version = "02"
        key_index = { purchase = "41", load = "02", update = "01" }
        keys.tac = { diversify = [], cipher = "3des" }
    "#,
    )
    .unwrap();
    assert_eq!(card_type.to_string().parse(), Ok(card_type.clone()));
    assert_eq!(card_type.selector, Selector::Fid(FileId([0x10, 0x01])));
    let keys = [PurseKey::Purchase, PurseKey::Load, PurseKey::Unload, PurseKey::Update];
    assert_eq!(keys.map(|key| card_type.key_index(key)), [0x41, 0x02, 0x02, 0x01].map(KeyIndex));
    assert_eq!(card_type.cipher_of(PurseKey::Load), Some(Cipher::Sm4));
    assert_eq!(card_type.cipher_of(PurseKey::Tac), Some(Cipher::TripleDes));
    assert!(card_type.levels_of(PurseKey::Tac).is_empty());
}

#[test]
fn a_wrong_file_names_its_cause() {
    for (body, cause) in [
        ("aid = \"A000000003\"\nfid = \"1001\"", "not both"),
        ("aid = \"\"", "1 to 16 bytes"),
        ("diversify = [\"{15:0:4}\"]", "\"{15:0:4}\" has 4 bytes"),
        (
            "diversify = [\"{serial:8}\", \"{serial:8}\", \"{serial:8}\", \"{serial:8}\"]",
            "at most 3",
        ),
        ("diversify = [\"{serial:11}\"]", "line 2: {serial:11}"),
        ("diversify = [\"{15:0:8\"]", "has no }"),
        ("serial = \"{15:250:10}\"", "first 256 bytes"),
        ("serial = \"{1F:0:8}\"", "01 to 1E"),
        ("serial = \"{serial:8}\"", "1 to 10 bytes"),
        ("serial = \"{15:0:11}\"", "1 to 10 bytes"),
        ("match = { \"{15:0:4}\" = \"8698\" }", "needs 4 bytes"),
        ("\ndiversity = []", "line 3: unknown field `diversity`"),
        ("[key_index]\nbuy = \"01\"", "unknown variant `buy`"),
    ] {
        let error = parse(body).unwrap_err().to_string();
        assert!(error.contains(cause), "{body}: {error}");
    }
    assert_eq!("format = 2\nnew = 1".parse::<CardType>(), Err(CardTypeError::NewerFormat(2)));
}

/// The issuer's bytes are those of a toll card in a log at ips99.com/show/4/465539.html.
#[test]
fn factors_come_from_the_files_and_the_serial_number() {
    let toll =
        parse("diversify = [\"{15:0:4}{15:0:4}\", \"{serial:8}\"]\nkeys.load.diversify = []")
            .unwrap();
    let files = file_15("C1FABDAD23010001");
    let found = toll.factors(toll.serial_in(&files).unwrap(), &files).unwrap();
    assert_eq!(found.of(PurseKey::Tac), factors(&["C1FABDADC1FABDAD", "0000000000000017"]));
    assert_eq!(found.of(PurseKey::Load), []);
    assert_eq!(toll.factors(serial("17"), &Files::default()), None);
}

#[test]
fn what_a_type_matches_is_known_of_its_cards() {
    let city = parse(
        "diversify = [\"{15:2:2}FF0000000000\", \"{15:12:8}\"]\nmatch.\"{15:0:4}\" = \"86982150\"",
    )
    .unwrap();
    let found = city.factors(serial("17"), &city.implied_files(serial("17"))).unwrap();
    assert_eq!(found.of(PurseKey::Purchase), factors(&["2150FF0000000000", "0000000000000017"]));
}

#[test]
fn two_types_tie_if_one_card_could_match_both_equally() {
    let matching =
        |place: &str, bytes: &str| parse(&format!("match.\"{place}\" = \"{bytes}\"")).unwrap();
    let city = matching("{15:0:4}", "86982150");
    assert!(city.ties_with(&city));
    assert!(city.ties_with(&matching("{15:2:4}", "21500000")));
    assert!(city.ties_with(&matching("{16:0:4}", "00000000")));
    assert!(!city.ties_with(&matching("{15:2:4}", "21510000")));
    assert!(!city.ties_with(&matching("{15:0:2}", "8698")));
    assert!(CardType::default().ties_with(&parse("aid = \"A000000003869807\"").unwrap()));
    assert!(!CardType::default().ties_with(&parse("aid = \"A000000632010105\"").unwrap()));
}

#[test]
fn the_most_specific_type_wins_unless_a_list_names_the_card() {
    let mut types = CardTypes::default();
    for (name, body) in [
        ("any", ""),
        ("city", "match.\"{15:0:4}\" = \"86982150\""),
        ("union", "match.\"{15:0:2}\" = \"8698\""),
    ] {
        types.insert(NamedType::new(name, parse(body).unwrap()));
    }
    let name = |types: &CardTypes, issuer| {
        types.of_card(None, &file_15(issuer)).map(|named| named.name.clone())
    };
    assert_eq!(name(&types, "8698215000000000").unwrap(), "city");
    assert_eq!(name(&types, "8698310000000000").unwrap(), "union");
    assert_eq!(name(&types, "0000000000000001").unwrap(), "any");
    types.default_cards = [serial("17")].into_iter().collect();
    assert_eq!(name(&types, "8698215000000000"), None);
}

#[test]
fn a_list_holds_exactly_its_cards() {
    let with_letters = |text: &str| format!("{text:0>20}").parse::<Serial>().unwrap();
    let listed = ["8", "9", "10", "11", "13", "FF"].map(with_letters);
    let list: CardList = listed.into_iter().rev().collect();
    assert!(listed.iter().all(|&card| list.contains(card)));
    for other in ["7", "A", "12", "14", "FE", "100"] {
        assert!(!list.contains(with_letters(other)), "{other}");
    }
}

#[test]
fn a_changed_file_is_refused_or_reads_back_as_it_prints() {
    let sound = br#"format = 1
serial = "99{3F00/04:249:7}"
diversify = ["{15:2:2}FF{serial:5}", "{1E:248:8}"]
match = { "{15:0:2}" = "8698" }
key_index.load = "02"
keys.tac.diversify = []"#;
    let likely = b"0123456789{}:/F\" ";
    let (mut random, mut accepted) = (SeededRandom::new(15), 0);
    for _ in 0..5000 {
        let (mut text, mut draws) = (sound.to_vec(), [0; 2]);
        random.fill(&mut draws);
        text[usize::from(draws[0]) % sound.len()] = likely[usize::from(draws[1]) % likely.len()];
        let Ok(card_type) = String::from_utf8(text).unwrap().parse::<CardType>() else { continue };
        assert_eq!(card_type.to_string().parse(), Ok(card_type.clone()));
        let files = card_type.implied_files(serial("17"));
        assert!(!card_type.is_contradicted_by(&files));
        card_type.factors(card_type.serial_in(&files).unwrap_or_default(), &files);
        accepted += 1;
    }
    assert!(accepted > 200, "{accepted}");
}
