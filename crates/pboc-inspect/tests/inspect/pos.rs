//! ISO 8583: its transactions and its field 64. The keys are from zhu244912654 on CSDN, and the MACs
//! and the check value were made with `openssl enc`.

use pboc_core::{Amount, Hex, Lang};
use pboc_crypto::{Cipher, Key};
use pboc_inspect::{Cause, Check, Decoder, Ending, Keyring, Verdict, decode_log};
use pboc_proto::bank::iso8583::Message;

use crate::{bytes, decode};

const MASTER_KEY: &str = "70F2A84CCBC2AE8625CBB0F2C22AB923";
const MAC_KEY: &str = "C24A8FB57AA20123";
/// The MAC key under the master key, filled out, and its check value.
const WORKING_KEY: &str = "96D605EA176B7E9E00000000000000000547DB3E";

fn message(kind: u16, fields: &[(u8, &[u8])]) -> String {
    let mut message = Message::new([0x60, 0, 3, 0, 0], [0x61, 0x31, 0, 0, 0, 0], kind);
    message.set(41, "00000001");
    fields.iter().for_each(|(field, value)| message.set(*field, value));
    format!("{}\n", Hex(&message.encode().unwrap()))
}

fn financial(kind: u16, code: &str, trace: &str, more: &[(u8, &[u8])]) -> String {
    let fields = [(3, code.as_bytes()), (4, b"000000001250"), (11, trace.as_bytes())];
    message(kind, &[&fields, more].concat())
}

fn purchase(mac: &str) -> String {
    financial(0x0200, "000000", "000042", &[(64, mac.as_bytes())])
}

fn decoder(keys: &[&str]) -> Decoder {
    let key = |hex| Key::from_hex(Cipher::TripleDes, hex).unwrap();
    let keys = keys.iter().fold(Keyring::default(), |keys, hex| keys.with_card_key(None, key(hex)));
    Decoder::new(Lang::En).with_keys(keys)
}

fn checks(log: &str, keys: &[&str]) -> Vec<Check> {
    let exchanges = decode_log(log, decoder(keys)).unwrap().exchanges;
    exchanges.into_iter().flat_map(|exchange| exchange.checks).collect()
}

fn verdicts(log: &str, keys: &[&str]) -> Vec<Verdict> {
    checks(log, keys).iter().map(|check| check.verdict).collect()
}

#[test]
fn each_request_and_its_answer_are_a_transaction() {
    let other_terminal: (u8, &[u8]) = (41, b"00000002");
    let log = [
        financial(0x0200, "000000", "000001", &[]),
        financial(0x0200, "600000", "000001", &[other_terminal]),
        "ATR: 3B021450\n".into(),
        financial(0x0210, "600000", "000001", &[(39, b"51"), other_terminal]),
        financial(0x0210, "000000", "000001", &[(39, b"00")]),
        financial(0x0200, "000000", "000002", &[]),
        financial(0x0400, "000000", "000002", &[(39, b"98")]),
        financial(0x0410, "000000", "000002", &[(39, b"00")]),
        financial(0x0620, "600000", "000003", &[]),
        financial(0x0230, "200000", "000004", &[(39, b"00")]),
    ];
    let found = decode(log.concat()).transactions;
    let expected = [
        (2, "load 12.50: refused, response code 51, trace number 000001"),
        (1, "purchase 12.50: completed, response code 00, trace number 000001"),
        (7, "reversal 12.50: completed, response code 00, trace number 000002"),
        (10, "refund 12.50: completed, response code 00, trace number 000004"),
        (6, "purchase 12.50: no answer, so the outcome is unknown, trace number 000002"),
    ];
    assert_eq!(Vec::from_iter(found.iter().map(|one| (one.line.unwrap(), &*one.text))), expected);
    assert_eq!((found[0].ending, found[0].amount), (Ending::Refused, Some(Amount::from_fen(1250))));
}

#[test]
fn field_64_is_checked_under_the_mac_key() {
    use Verdict::{Right, Unchecked, Wrong};
    let (right, sm4_key) = (purchase("8D978AD7"), "0123456789ABCDEFFEDCBA9876543210");
    for text in [&right[..], &right[22..]] {
        assert_eq!(verdicts(text, &[sm4_key, MAC_KEY]), [Right]);
    }
    assert_eq!(verdicts(&purchase("83288B80"), &[sm4_key]), [Right]);
    assert_eq!(verdicts(&right, &[]), [Unchecked]);
    assert_eq!(verdicts(&purchase("\x01binary\x02"), &[MAC_KEY]), [Unchecked]);

    let log = right.clone() + &right.replace("1250", "1251");
    assert_eq!(verdicts(&log, &[MAC_KEY]), [Right, Wrong]);
    assert_eq!(decode_log(&log, decoder(&[MAC_KEY])).unwrap().transactions[1].wrong, ["POS MAC"]);
    let wrong = &checks(&purchase("00000000"), &[MAC_KEY])[0];
    assert_eq!(wrong.expected, Some(Hex(b"8D978AD7").to_string()));
    let doubled = format!("{MAC_KEY}1122334455667788");
    assert_eq!(checks(&right, &[&doubled])[0].cause, Some(Cause::SingleDes));
}

#[test]
fn a_sign_in_gives_the_mac_key_to_whoever_has_the_master_key() {
    let keys = bytes(&format!("{}{WORKING_KEY}", "11".repeat(20)));
    let signed_in = message(0x0810, &[(39, b"00"), (60, b"00000001003"), (62, &keys)]);
    let stranger = financial(0x0200, "000000", "000042", &[(41, b"00000002"), (64, b"8D978AD7")]);
    let log = signed_in + &purchase("8D978AD7") + &purchase("8D978AD8") + &stranger;
    assert_eq!(verdicts(&log, &[MASTER_KEY]), [Verdict::Right, Verdict::Wrong, Verdict::Unchecked]);
    assert!(!format!("{:?}", decode_log(log, decoder(&[MASTER_KEY]))).contains(MAC_KEY));
}
