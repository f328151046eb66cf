//! Profiles, and the cards that they make.

use pboc_card::{Card, VirtualCard};
use pboc_core::{CardLink, Hex, SeededRandom, hex};
use pboc_proto::FileId;
use pboc_terminal::Tearing;
use pboc_terminal::personalise::{Profile, ProfileError, Script};

use crate::scheme::{Chip, edited, holder, host, issue};

fn send(card: &mut Chip, command: &str) -> String {
    Hex(&card.transmit(&hex::decode(command).unwrap()).unwrap()).to_string()
}

fn blank() -> Chip {
    VirtualCard::new(Card::blank(Default::default()), SeededRandom::new(1))
}

#[test]
fn every_built_in_profile_parses() {
    for name in Profile::built_in_names() {
        Profile::parse(Profile::built_in_text(name).unwrap()).unwrap();
    }
}

#[test]
fn the_purse_profile_lays_out_its_directory_and_files() {
    let mut particulars = holder(17);
    particulars.name = "未发行".into();
    let card = &mut issue(&host(), &edited("purse", &[]), &particulars);
    // The record of a published lab script, and the GBK of a published toll card.
    assert_eq!(send(card, "00B2010C00"), "701361114F09A00000000386980701500450424F439000");
    let file_15 =
        "0000000000000001 03 01 00000000000000000017 20261220 20361220 0000".replace(' ', "");
    assert_eq!(
        send(card, "00A40000021001"),
        format!("6F328409A00000000386980701A5259F0801029F0C1E{file_15}9000")
    );
    assert_eq!(send(card, "00B096000A"), "0000CEB4B7A2D0D000009000");
}

#[test]
fn an_issued_card_cannot_be_erased_or_given_keys_or_files() {
    let card = &mut issue(&host(), &edited("purse", &[]), &holder(1));
    for enter in ["00A40000023F00", "00A40000021001"] {
        assert!(send(card, enter).ends_with("9000"));
        for command in [
            "800E0000",
            "80D401020D3FF0F001001122334455667788",
            "80D43900081122334455667788",
            "80E000190728 0004F0F0FFFF",
        ] {
            assert_eq!(send(card, command), "6982", "{command}");
        }
    }
    assert_eq!(send(card, "00D6950001FF"), "6982");
}

#[test]
fn a_run_that_is_torn_anywhere_can_be_run_again() {
    let script = Script::new(&edited("purse", &[]), &holder(1), &mut host()).unwrap();
    let mut whole = blank();
    assert!(!script.would_erase(&mut whole).unwrap());
    script.run(&mut whole).unwrap();
    assert!(script.would_erase(&mut whole).unwrap());
    for exchange in 1.. {
        let mut card = blank();
        if script.run(&mut Tearing::at(exchange, &mut card)).is_ok() {
            break;
        }
        script.run(&mut card).unwrap_or_else(|error| panic!("after a tear at {exchange}: {error}"));
        assert!(card.card.to_image() == whole.card.to_image());
    }
}

#[test]
fn a_faulty_profile_names_its_line_and_cause() {
    let purse = Profile::built_in_text("purse").unwrap();
    let cases = [
        ("binary = 30", "binery = 30", "unknown field `binery`"),
        ("\"purse.load\"", "\"purse.lode\"", "master key"),
        ("{serial}", "{cereal}", "{cereal} is not one of"),
        ("id = \"1001\"", "id = \"10G1\"", "not a hex digit"),
        ("master = \"purse.tac\"", "value = \"SECRET\"", "8 or 16 bytes"),
        ("tries = 3", "tries = 16", "at most 15"),
    ];
    for (old, new, cause) in cases {
        let Err(ProfileError::Syntax { line, message }) = Profile::parse(&purse.replace(old, new))
        else {
            panic!("{new}")
        };
        assert_eq!(line, purse.lines().position(|line| line.contains(old)).unwrap() + 1, "{new}");
        assert!(message.contains(cause) && !message.contains("SECRET"), "{message}");
    }
    assert_eq!(Profile::parse("format = 2\nnovelty = 1").err(), Some(ProfileError::NewerFormat(2)));
}

#[test]
fn content_that_does_not_fit_is_refused_and_never_cut() {
    let error = |edits, name: &str| {
        let mut card = holder(1);
        card.name = name.into();
        Script::new(&edited("purse", edits), &card, &mut host()).err().unwrap()
    };
    assert_eq!(
        error(&[("binary = 30", "binary = 29")], ""),
        ProfileError::DoesNotFit(FileId([0x00, 0x15]))
    );
    assert_eq!(
        error(&[], "一二三四五六七八九十一"),
        ProfileError::TextTooLong { field: "name", most: 20, found: 22 }
    );
    assert_eq!(error(&[], "😀"), ProfileError::NotGbk { field: "name", character: '😀' });
}
