//! An ARQC check with its ARPC, from the issuer's key on, against `pyemv` on the `python3` of the
//! PATH. Ours also parses field 55, which `pyemv` is given ready to MAC.
#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::hint::black_box;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Instant;

use pboc_core::{Hex, hex};
use pboc_crypto::{Cipher, Key};
use pboc_proto::bank::{
    CardNumber, Cryptogram, Objects, ResponseCode, SessionKey, card_key, cryptogram_input, tags,
};

// As 1024Planet published them on cnblogs.com.
const MASTER: &str = "F0C34A8124CEE0A91A0B034AA97D6EAC";
const PAN: &str = "6228000100001";
const FIELD_55: &str = "9F26085D016C91005E7CC29F2701809F101307000103A04002010A010000001000D1F61152\
    9F37041E78EEBC9F36020240950500800460009A031407019C01009F02060000000000015F2A02015682027D00\
    9F1A0201569F0306000000000000";
const ARPC: &str = "21415243527CE78F";

const ROUNDS: usize = 9;

fn check(master: &Key, card: CardNumber, field55: &[u8]) -> Cryptogram {
    let data = Objects::parse(field55).unwrap();
    let key = card_key(&master.diversify(card.factor()));
    let session = SessionKey::new(&key, data.read(tags::ATC).unwrap());
    assert!(session.verifies(&data).unwrap());
    session.arpc(data.read(tags::CRYPTOGRAM).unwrap(), ResponseCode(*b"01"))
}

fn main() {
    let (master, field55) =
        (Key::from_hex(Cipher::TripleDes, MASTER).unwrap(), hex::decode(FIELD_55).unwrap());
    let (card, arpc) = (CardNumber { pan: PAN.parse().unwrap(), psn: 1 }, ARPC.parse().unwrap());
    let covered = Hex(&cryptogram_input(&Objects::parse(&field55).unwrap()).unwrap()).to_string();
    let mut python = Command::new("python3")
        .args([
            "-c",
            include_str!("arqc.py"),
            PAN,
            MASTER,
            "0240",
            &covered,
            &FIELD_55[6..22],
            ARPC,
        ])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("python3 is needed");
    let mut counts = python.stdin.take().unwrap();
    let mut rates = BufReader::new(python.stdout.take().unwrap()).lines();

    let (mut ours, mut theirs) = (0f64, 0f64);
    for _ in 0..ROUNDS {
        writeln!(counts, "2000").unwrap();
        let rate = rates.next().expect("`pip install pyemv` is needed").unwrap();
        theirs = theirs.max(rate.parse().unwrap());
        let start = Instant::now();
        (0..20_000).for_each(|_| {
            assert_eq!(check(black_box(&master), black_box(card), black_box(&field55)), arpc)
        });
        ours = ours.max(20_000.0 / start.elapsed().as_secs_f64());
    }
    drop(counts);
    python.wait().unwrap();
    println!("pboc {ours:.0}/s, pyemv {theirs:.0}/s, ratio {:.1}", ours / theirs);
}
