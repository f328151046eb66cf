//! The internet terminal's four parties, each in its own process.

use crate::home::{Home, Listening};

#[test]
fn a_terminal_a_relay_and_a_centre_load_and_pay() {
    let home = Home::empty();
    let demo = home.json("iterm demo --suite sm2");
    assert_eq!(
        (&demo["load"]["ecash_fen"], &demo["load"]["account_fen"]),
        (&5000.into(), &15_000.into())
    );

    let (card, device) = (demo["card"].as_str().unwrap(), demo["device"].as_str().unwrap());
    let centre = Listening::start(&home, "iterm centre --listen 0");
    let terminal = Listening::start(
        &home,
        &format!(
            "iterm serve --device {device} --card {card} --listen 0 --type 123456,1111,cancel,7.5,123456"
        ),
    );
    let relay = |order: &str| {
        format!("iterm relay {order} --terminal ccid:{} --centre {}", terminal.1, centre.1)
    };
    assert_eq!(home.json(&relay("pay 20"))["account_fen"], 13_000);
    home.fails(&relay("pay 20"), 1, "PIN");
    home.fails(&relay("load"), 1, "cancel key");
    home.ok("iterm change 980000000001 --parameters 9F4E024F4B");
    assert_eq!(home.json(&relay("load"))["ecash_fen"], 5750);
    assert_eq!(home.json(&relay("balance"))["balance_fen"], 5750);
    assert!(home.ok("iterm list").contains("parameters: done"));
    assert_eq!(
        home.feed(&format!("apdu --card ccid:{}", terminal.1), "7E10000001").out,
        "1B9000\n"
    );
    home.fails(&format!("iterm serve --device {device} --listen 0"), 3, "in use");

    let serial = home.json("iterm list")["terminals"][0]["certificate"].clone();
    home.ok(&format!("ca revoke {}", serial.as_str().unwrap()));
    home.fails(&relay("balance"), 1, "revoked");
    assert_eq!((home.balance(card), home.books()), (5750, [5750, 2000, 0]));
}

#[test]
fn bad_files_are_refused_with_their_cause() {
    let home = Home::empty();
    home.ok("init");
    home.ok("iterm issue --suite sm2 --out a.iterm");
    home.fails("iterm issue --suite sm2 --out a.iterm", 2, "already exists");

    // As Notepad saves it, after a mail program has indented it.
    let pem = home.ok("ca pin --suite sm2").replace('\n', "\r\n  ");
    home.write(
        "pin.pem",
        ["\u{FEFF}", &pem].concat().encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    home.ok("iterm issue --suite sm2 --pin-cert pin.pem --out b.iterm");
    home.write("root.pem", home.ok("ca root --suite sm2"));
    home.fails("iterm issue --suite sm2 --pin-cert root.pem --out c.iterm", 2, "role");
    home.fails("ca issue pin --csr root.pem --out c.pem", 2, "not a PKCS #10");
    home.fails("ca issue pin --csr root.pem --out a.iterm", 2, "is no certificate");

    let file = String::from_utf8(home.read("a.iterm")).unwrap();
    for (text, cause) in [
        (file.replacen("false", "true", 1), "damaged"),
        (file.replacen(" 1", " 2", 1), "newer"),
        (pem, "not an internet"),
    ] {
        home.write("c.iterm", text);
        home.fails("iterm serve --device c.iterm --listen 0", 2, cause);
    }
    home.fails("iterm serve --device a.iterm --listen 0 --type 12a456", 2, "entry 1");
}

#[test]
fn a_device_file_has_a_new_version_only_for_a_new_setting() {
    let home = Home::empty();
    home.ok("init");
    for (name, flags, version) in [
        ("plain", "--ecb", "PBOCITERM 1"),
        ("strict", "--habit printed-le,none-is-6985", "PBOCITERM 2"),
        ("first", "--algorithm-first", "PBOCITERM 2"),
    ] {
        home.ok(&format!("iterm issue --suite sm2 {flags} --out {name}.iterm"));
        let file = String::from_utf8(home.read(&format!("{name}.iterm"))).unwrap();
        let has_setting =
            ["habits", "units", "algorithm_first"].iter().any(|key| file.contains(key));
        assert_eq!((file.lines().next(), has_setting), (Some(version), name != "plain"));
    }
    let terminal = Listening::start(&home, "iterm serve --device strict.iterm --listen 0");
    assert_eq!(
        home.feed(&format!("apdu --card ccid:{}", terminal.1), "7E110000010100").out,
        "6700\n"
    );
    home.fails("iterm issue --habit shy --out a.iterm", 2, "sha1-only");
    home.fails("iterm issue --root root.pem --out a.iterm", 2, "--cert");
    home.fails("iterm centre --channel-ou Enterprises", 2, "--root");
}
