//! `decode --keys` and `card test` on cards of added types.

use pboc_core::Hex;
use pboc_crypto::Cipher;
use pboc_host::Keys;
use pboc_proto::issuer::{Master, PurseKey};
use serde_json::Value;

use crate::home::Home;

const KEYS: &str = "--keys pboc-home/keys.toml";
const ALLOW: &str = "--allow spend,block --keys pboc-home/keys.toml";

/// The built-in purse, with session keys and its purchase key at index 07.
fn odd_purse(home: &Home) -> String {
    (home.ok("card profile purse"))
        .replace("messaging = \"challenge-iv\"", "messaging = \"session-key\"")
        .replace("\"purchase\", index = \"01\"", "\"purchase\", index = \"07\"")
}

fn use_card(home: &Home, pin: &str) {
    for line in [&format!("load 9 {pin}"), "pay 2", "block", "unblock"] {
        home.ok(&format!("{line} --card a.card --trace t.txt"));
    }
}

/// `flags` say where the type comes from.
#[track_caller]
fn assert_all_verify(home: &Home, flags: &str) {
    let checks = &home.json(&format!("decode t.txt {KEYS} {flags}"))["checks"];
    assert!(checks["right"].as_u64() >= Some(9) && checks["unchecked"] == 0, "{checks}");
    let found = home.json(&format!("card test --card a.card {ALLOW} {flags}"));
    let costly = |check: &&Value| {
        let name = check["name"].as_str().unwrap();
        ["a block shows", "a challenge lasts", "a purchase is proved"]
            .iter()
            .any(|start| name.starts_with(start))
    };
    let results = found["checks"].as_array().unwrap().iter().filter(costly);
    assert_eq!(Vec::from_iter(results.map(|check| &check["result"])), ["passed"; 3], "{found}");
}

#[test]
fn two_levels_in_either_cipher_with_session_keys_and_another_index() {
    for cipher in ["3des", "sm4"] {
        let home = Home::empty();
        home.ok("init");
        let profile = odd_purse(&home).replace("label = \"PBOC\"", "label = \"TWO\"");
        home.write(
            "p.toml",
            profile.replace("master = \"purse.", "factors = [\"{issuer}\"], master = \"purse."),
        );
        home.ok(&format!("card issue p.toml --number 17 --cipher {cipher} --out a.card"));
        use_card(&home, "--pin 123456");
        assert_all_verify(&home, "");
        home.write("two.toml", home.ok("card type show two"));
        assert_all_verify(&home, "--home none --type two.toml");
        home.fails(&format!("decode t.txt {KEYS} --type default"), 1, "wrong MACs");
        home.fails(&format!("decode t.txt {KEYS} --type three"), 2, "neither a file nor");
    }
}

#[test]
fn the_deployed_schemes_and_ecards_own_maintenance_key() {
    for profile in ["t-union-full", "city-union", "etc", "ecard"] {
        let home = Home::empty();
        home.ok("init");
        home.ok(&format!("card issue {profile} --number 17 --out a.card"));
        use_card(&home, "");
        assert_all_verify(&home, "");
    }
}

#[test]
fn a_card_that_holds_the_masters_themselves() {
    let home = Home::empty();
    home.ok("init");
    home.ok("--home old init");
    let (keys, mut profile) =
        (Keys::read(&home.path("pboc-home/keys.toml")).unwrap(), odd_purse(&home));
    for master in PurseKey::ALL.iter().copied().map(Master::Purse) {
        let (version, key) = keys.masters(master, Cipher::TripleDes).unwrap().remove(0);
        let whole = format!("value = \"{}\", version = \"{version}\"", Hex(key.expose()));
        profile = profile.replace(&format!("master = \"{master}\""), &whole);
    }
    home.write("p.toml", profile);
    home.ok("--home old card issue p.toml --number 17 --out a.card");
    home.write("zero.toml", "format = 1\ndiversify = []\nsecure_messaging = \"session-key\"\nkey_index.purchase = \"07\"");
    home.ok("card type add zero zero.toml");
    home.ok("card register --card a.card --pin 123456");
    use_card(&home, "--pin 123456");
    assert_all_verify(&home, "");
    assert_all_verify(&home, "--home none --type zero.toml");

    // A profile cannot say that, so a look-alike gets one level.
    assert!(
        home.run("card read --card a.card --profile copy.toml").err.contains("diversification")
    );
    home.ok("card issue copy.toml --number 18 --out b.card");
    home.ok("load 5 --card b.card --pin 123456");
    home.ok("pay 1 --card b.card");
}

#[test]
fn a_type_with_the_wrong_mode_costs_one_block_and_no_unblock() {
    let home = Home::empty();
    home.ok("init");
    home.write("p.toml", odd_purse(&home));
    home.ok("card issue p.toml --number 17 --out a.card");
    home.write("wrong.toml", "format = 1\nkey_index.purchase = \"07\"");
    home.fails(
        &format!("card test --card a.card {ALLOW} --type wrong.toml --trace t.txt"),
        1,
        "failed checks: 1",
    );
    let trace = String::from_utf8(home.read("t.txt")).unwrap();
    assert_eq!((trace.matches("> 841E").count(), trace.matches("> 8418").count()), (1, 0));
    assert!(
        home.fails(&format!("decode t.txt {KEYS} --json"), 1, "wrong MACs")
            .out
            .contains("wrong_mode")
    );
}

#[test]
fn the_psams_session_key_command_is_named() {
    let log = "PSAM> 801C250110 1122334400000000 0000000000000017\nPSAM< 9000\n";
    let decoded = Home::empty().feed("decode", log).out;
    for line in
        ["INIT_FOR_SESSION_KEY", "random number: 1122334400000000", "factor: 0000000000000017"]
    {
        assert!(decoded.contains(line), "{decoded}");
    }
}
