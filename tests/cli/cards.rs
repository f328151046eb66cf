//! `card issue`, `apdu` and `calc`.

use std::io::{BufRead, BufReader, Write};

use crate::home::Home;

/// Published from a real FMCOS card by robur on CSDN.
#[test]
fn a_blank_card_takes_the_published_script_and_answers_its_load() {
    let home = Home::empty();
    home.ok("card issue blank --number 1 --out blank.card");
    let script = "
        80E03F010D380800F0F095FFFF1122334455
        00A40000023F0100
        80E00000073F018F95F0FFFF
        80D401000D39F0F0AAFF1122334455667788
        80D40100153EF0F000013E3E3E3E3E3E3E3E1122334455667788
        80D40100153FF0F000013F3F3F3F3F3F3F3F1122334455667788
        80D401001534F0F0000134343434343434341122334455667788
        80D40100073AF0EFAAFF1234
        80E00018072E0A17F0EFFFFF
        80E00002072F0208F000FF18   # the purse
        00200000021234
        805000020B000000001066666666666610
        805200000B20240411212121097E98FE04
        RESET
        00FF0000";
    home.write("script.txt", script.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let answers = home.ok("apdu --card blank.card --random 4e:06:65:48 script.txt");
    assert!(
        answers.ends_with("9000\n00000000000000014E0665480D39ADBB9000\nA802863E9000\n6D00\n"),
        "{answers}"
    );
    assert_eq!(home.balance("blank.card"), 0x10);
    assert!(!home.path("pboc-home").exists());
}

#[test]
fn a_program_converses_with_a_card_that_is_locked_meanwhile() {
    let home = Home::with_card();
    let mut apdu = home.command("apdu --card a.card").spawn().unwrap();
    let (mut commands, mut answers) =
        (apdu.stdin.take().unwrap(), BufReader::new(apdu.stdout.take().unwrap()).lines());
    // The wrong PIN makes the card replace its file, and the lock must move to the new one.
    for (command, answer) in [
        ("00 a4 00 00 02 10 01", "9000"),
        ("00200000020000", "63C2"),
        ("805C000204", "000027109000"),
    ] {
        writeln!(commands, "{command}").unwrap();
        assert!(answers.next().unwrap().unwrap().ends_with(answer));
    }
    home.fails("balance --card a.card", 3, "in use");
    drop(commands);
    assert!(apdu.wait().unwrap().success());
}

#[test]
fn a_script_with_a_bad_line_does_not_start() {
    let home = Home::with_card();
    home.write("script.txt", "00A40000021001\n\n00 B0 9G 00\n");
    assert_eq!(
        home.fails("apdu --card a.card script.txt", 2, "script.txt: line 3: character 8").out,
        ""
    );
}

#[test]
fn nothing_is_overwritten_or_issued_twice_unasked() {
    let home = Home::with_card();
    let before = [home.read("a.card"), home.read("pboc-home/keys.toml")];
    home.fails("init", 2, "");
    home.fails("card issue purse --number 18 --out a.card", 2, "--force");
    home.fails("card issue blank --out a.card", 2, "--force");
    home.fails("card issue purse --number 18 --card a.card", 2, "not blank");
    home.fails("card issue purse --number 18 --card a.card --force", 1, "6300");
    home.fails("card issue purse --number 99990000000000000017 --out b.card", 2, "already issued");
    home.fails("card issue purse --number 18 --out nowhere/b.card", 2, "nowhere");
    home.fails("card issue purse --number 1A --out b.card", 2, "--number");
    assert_eq!(
        (home.balance("a.card"), home.read("pboc-home/keys.toml")),
        (10_000, before[1].clone())
    );

    home.ok("card issue blank --out b.card");
    home.ok("card issue purse --number 18 --card b.card --cipher sm4");
    home.ok("load 1 --card b.card --pin 123456");
    home.ok("pay 1 --card b.card");
}

#[test]
fn a_printed_profile_can_be_edited_and_issued() {
    let home = Home::with_card();
    let profile = home.ok("card profile purse").replace("\"T=1\"", "\"T=0\"").replace('\n', "\r\n");
    home.write("mine.toml", format!("\u{FEFF}{profile}"));
    home.ok("card issue mine.toml --number 18 --out b.card");
    assert_eq!(home.feed("apdu --card b.card", "00A40000021001").out, "6134\n");
    home.write("mine.toml", profile.replace("binary = 55", "binary = \"55\""));
    home.fails("card issue mine.toml --number 19 --out c.card", 2, "mine.toml: line ");
    home.fails("card issue nosuch --number 19 --out c.card", 2, "t-union");
}

/// Values published by u011548018, deng214 and lupengfei1009 on CSDN.
#[test]
fn calc_prints_the_bare_result() {
    let home = Home::empty();
    let key = "--key 00112233445566778899aabbccddeeff";
    let file_15 = "04D6950022000122000001FFFF01010000220000000000000620160101205012310000";
    let cases = [
        (
            format!("diversify {key} --factor 0x1122334455667788"),
            "496BD7A3513644533100B54E71196528",
        ),
        (format!("session-key {key} --data 584633C900000000"), "C08346DF9F1D457A"),
        (format!("tac {key} --data 00000001060011223344550000000020161216134600"), "8AF270DC"),
        ("mac --key C08346DF9F1D457A --data 00,00,00,01".into(), "66B54A6B"),
        (format!("mac --key {} --iv A3BBCFC8 --data {file_15}", "36".repeat(16)), "96E32EF1"),
    ];
    for (line, result) in cases {
        assert_eq!(home.ok(&format!("calc {line}")), format!("{result}\n"));
        let steps = home.ok(&format!("calc {line} -v"));
        assert!(steps.lines().count() > 1 && steps.ends_with(&format!("\n{result}\n")), "{steps}");
    }
    assert!(
        !home
            .fails("calc mac --key 0011223344 --data 00", 2, "--key: a DES key has 8 or 16 bytes")
            .err
            .contains("0011")
    );
}
