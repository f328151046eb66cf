//! The key file and the home.

use std::fs;

use pboc_core::Hex;
use pboc_crypto::Cipher;
use pboc_host::{Host, Keys};
use pboc_proto::KeyVersion;
use pboc_proto::issuer::{Issuer, IssuerError, KeySource, Master, PurseKey, Verdict};

use crate::world::{LOAD, SERIAL, World};

const SECRET: &str = "00112233445566778899AABBCCDDEEFF";

#[test]
fn a_new_scheme_keeps_the_given_keys_and_generates_the_rest() {
    let folder = tempfile::tempdir().unwrap();
    let (given, home) = (folder.path().join("given.toml"), folder.path().join("home"));
    let text = format!(
        "# 测试\r\n[purse]\r\npurchase = '{SECRET}'\r\n[[ecard]]\r\nenterprise = '42'\r\n\
         cancel = '{SECRET}'\r\n[bank.sm4]\r\nac = '{SECRET}'\r\n"
    );
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(&given, utf16).unwrap();
    Host::create(&home, Some(&given), None).unwrap();

    let path = home.join("keys.toml");
    let saved = fs::read_to_string(&path).unwrap();
    assert!(saved.contains("enterprise = \"000000000042\""));
    assert_eq!(saved.matches(SECRET).count(), 3);
    let purchase = Master::Purse(PurseKey::Purchase);
    let masters = Keys::read(&path).unwrap().masters(purchase, Cipher::TripleDes).unwrap();
    assert_eq!(Hex(masters[0].1.expose()).to_string(), SECRET);
    assert_eq!(Keys::read(&path).unwrap().masters(purchase, Cipher::Sm4).unwrap().len(), 1);
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&fs::metadata(&path).unwrap()) & 0o77, 0);

    assert!(Host::create(&home, None, None).unwrap_err().to_string().contains("never overwritten"));
    assert_eq!(fs::read_to_string(&path).unwrap(), saved);
    assert!(Host::open(&home).unwrap().audit().unwrap().balanced);

    fs::write(&path, saved.replace(SECRET, &SECRET.replace('2', "7"))).unwrap();
    assert!(Host::open(&home).unwrap_err().to_string().contains("not this ledger's"));
}

#[test]
fn a_bad_key_file_names_the_line_and_the_cause_and_never_the_key() {
    for (text, message) in [
        (format!("[purse]\n\nload = '{SECRET}00'"), "line 3: load: 16 bytes of hex are needed"),
        (format!("[purse]\nload = {SECRET}"), "line 2: "),
        (format!("[purse]\n{SECRET} = 'load'"), "line 2: unknown name"),
        (format!("[purse]\nlaod = '{SECRET}'"), "line 2: unknown name"),
        (format!("[purse]\nload = '{SECRET}'\nLoad = '{SECRET}'"), "given twice"),
        (format!("[[ecard]]\nenterprise = '{SECRET}'"), "line 2: an enterprise"),
        ("format = 2\n[future]".into(), "upgrade pboc"),
    ] {
        let error = text.parse::<Keys>().unwrap_err().to_string();
        assert!(error.contains(message) && !error.contains("8899"), "{error}");
    }
}

#[test]
fn cards_of_every_version_clear_after_a_rotation() {
    let mut world = World::new();
    let (running, stale) = (Host::open(&world.path("home")).unwrap(), world.path("stale.toml"));
    fs::copy(world.path("home/keys.toml"), &stale).unwrap();
    let (old, old_load) = (world.purchase(SERIAL, 0, 100), world.request(LOAD, 0, 0, 500));
    assert_eq!(world.host.rotate_keys().unwrap(), KeyVersion(2));
    let new = world.purchase(SERIAL, 1, 100);
    assert_ne!(old.expected_tac(&world.key(SERIAL, PurseKey::Tac)), old.tac);

    // A host that was already open picks the new keys up.
    world.host = running;
    assert_eq!(world.host.upload(&[old, new]), Ok(vec![Verdict::Accepted; 2]));
    assert!(world.host.authorise(&old_load).is_ok());
    let purchase = Master::Purse(PurseKey::Purchase);
    assert_eq!(world.host.master_keys(purchase, Cipher::Sm4).unwrap().len(), 2);

    // One that lacks them must not reject what they have signed.
    fs::copy(stale, world.path("home/keys.toml")).unwrap();
    assert!(matches!(world.host.upload(&[new]), Err(IssuerError::Unavailable { .. })));
}
