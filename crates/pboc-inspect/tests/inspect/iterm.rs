//! The handshake and the records of JR/T 0025.16, laid out as its 8.2 and D.3 have them.

use crate::decode;

/// Each field's name, hex and value, for the last exchange.
#[track_caller]
fn assert_fields(log: &str, expected: &[[&str; 3]]) {
    let exchange = decode(log).exchanges.pop().unwrap();
    let fields = exchange.fields.iter().map(|field| [&*field.name, &*field.raw, &*field.value]);
    assert_eq!(Vec::from_iter(fields), expected);
}

#[test]
fn the_handshake_has_its_fields_named() {
    let (ours, theirs, hmac) = (&*"A1".repeat(32), &*"B2".repeat(32), &*"C3".repeat(20));
    let (random, sm) =
        (["terminal's random number", ours, ""], ["terminal's algorithms", "A2", "SM2, SM3, SM4"]);
    assert_fields(&format!("7E25000000\nA2{ours}9000"), &[sm, random]);
    assert_fields(
        &format!("7E28000042{ours}A2{theirs}5100\nD4D4D49000"),
        &[
            random,
            sm,
            ["centre's random number", theirs, ""],
            ["centre's algorithms", "51", "RSA-2048, SHA-1, 3DES"],
            ["terminal's signature (S1)", "D4D4D4", ""],
        ],
    );
    assert_fields(
        "7E26000104800030AB\n9000",
        &[
            ["P1 P2", "0001", "SM2 and SM3"],
            ["piece", "80", "the first"],
            ["offset", "00", "0"],
            ["channel certificate's body", "30AB", ""],
        ],
    );
    assert_fields(
        "7E27000006C003030200AB\n9000",
        &[
            ["P1 P2", "0000", "RSA"],
            ["piece", "C0", "the only one"],
            ["offset", "03", "3"],
            ["channel certificate's signature", "030200AB", ""],
        ],
    );
    assert_fields(
        &format!("7E2A000114{hmac}\n9000"),
        &[
            ["P1 P2", "0001", "check the centre's finished message"],
            ["centre's finished message (F1)", hmac, ""],
        ],
    );
    let finished = decode(format!("7E2A000000\n{hmac}9000")).exchanges.remove(0);
    assert_eq!(finished.field("terminal's finished message (F2)").unwrap().raw, hmac);
}

#[test]
fn a_record_has_its_data_and_its_mac() {
    let (data, mac) = (&*"E5".repeat(16), &*"F6".repeat(8));
    assert_fields(
        &format!("7F2B000018{data}{mac}00\n{data}{mac}90009000"),
        &[
            ["encrypted command", data, ""],
            ["MAC", mac, ""],
            ["encrypted answer", data, ""],
            ["MAC", mac, ""],
            ["status of the command inside", "9000", "success"],
        ],
    );
    assert_fields(
        &format!("7F2B000110{data}\n9000"),
        &[["P1 P2", "0001", "more of the record follows"], ["part of a record", data, ""]],
    );
}

#[test]
fn get_cert_response_brings_the_rest_of_an_answer() {
    let log = "7E29000000\n6104\n7E24000002\nA1A26102\n7E24000002\nA3A49000";
    assert_eq!(
        decode(log).exchanges[0].status.as_deref(),
        Some("4 bytes wait for GET CERT RESPONSE")
    );
    assert_fields(log, &[["encrypted master key (E1)", "A1A2A3A4", ""]]);
    let of_card = decode("00B0950000\n6104").exchanges.remove(0);
    assert_eq!(of_card.status.as_deref(), Some("4 bytes wait for GET RESPONSE"));
}

#[test]
fn the_offsets_are_named_and_the_algorithm_byte_may_come_first() {
    for (flags, name) in [("A0", "offset of the OU"), ("10", "offset of the public key")] {
        let exchange = decode(format!("7E26000004{flags}0130AB\n9000")).exchanges.remove(0);
        assert_eq!(exchange.field(name).unwrap().raw, "01");
    }
    let (ours, theirs) = (&*"A1".repeat(32), &*"B2".repeat(32));
    let exchange = decode(format!("7E2800004251{ours}51{theirs}00\nD49000")).exchanges.remove(0);
    assert_eq!(exchange.field("centre's random number").unwrap().raw, theirs);
}
