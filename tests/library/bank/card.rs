//! The card's commands, one by one.

use pboc_core::{Hex, Random, hex};
use pboc_proto::Sfi;
use pboc_proto::bank::{Objects, ScriptCommand, ScriptKeys, amount_digits, card_key, tags};
use pboc_proto::issuer::{BankKey, KeySource, Master};

use super::*;

pub(super) const SELECT: &str = "00A4040008A000000333010101";
pub(super) const OPTIONS: &str = "80A800000B8309000000000001000156";
const RIGHT_PIN: &str = "002000800826123456FFFFFFFF";

impl Bank {
    pub(super) fn send(&mut self, command: &str) -> String {
        Hex(&self.card.transmit(&hex::decode(command).unwrap()).unwrap()).to_string()
    }

    pub(super) fn statuses(&mut self, commands: &[&str]) -> String {
        let answers = commands.iter().map(|command| self.send(command));
        answers.map(|answer| answer[answer.len() - 4..].to_owned()).collect::<Vec<_>>().join(" ")
    }

    /// The status of each command, in a transaction of its own. It goes by hand, since no kernel
    /// takes a blocked application.
    fn script(&mut self, commands: &[ScriptCommand]) -> String {
        self.statuses(&[SELECT, OPTIONS]);
        let answer = hex::decode(&self.send(&format!("80AE800034{}", "00".repeat(0x34)))).unwrap();
        let first = pboc_proto::bank::Generated::parse(&answer[..answer.len() - 2]).unwrap();
        let [mac, enc] = [BankKey::Mac, BankKey::Enc].map(|name| {
            card_key(
                &self
                    .host
                    .card_key(Master::Bank(name), Cipher::TripleDes, number().factor())
                    .unwrap()
                    .1,
            )
        });
        let keys = ScriptKeys::new(&mac, &enc, first.atc, first.cryptogram);
        let secured =
            commands.iter().map(|one| Hex(&one.secure(&keys).to_bytes().unwrap()).to_string());
        self.statuses(&secured.collect::<Vec<_>>().iter().map(String::as_str).collect::<Vec<_>>())
    }
}

fn put(tag: pboc_core::tlv::Tag, amount: u32) -> ScriptCommand {
    ScriptCommand::PutData(tag, amount_digits(fen(amount)).into())
}

#[test]
fn the_contactless_directory_is_a_real_cards() {
    // As rzq_123 published it on CSDN.
    let real = "6F30840E325041592E5359532E4444463031A51EBF0C1B61194F08A000000333010101\
                500A50424F432044454249548701019000";
    assert_eq!(Bank::new().send("00A404000E325041592E5359532E4444463031"), real);
}

#[test]
fn a_real_qpboc_terminals_command_gets_a_real_cards_layout() {
    // From the log in neil-pan-s/qpboc-kernel on GitHub.
    let options =
        "80A8000023832136800000000000000001000000000000015600000000000156170601002B29EBE400";
    let mut bank = Bank::new();
    bank.statuses(&["00A404000E325041592E5359532E444446303100", SELECT]);
    let answer = Objects::parse(&hex::decode(&bank.send(options)).unwrap()).unwrap();
    let mut found: Vec<_> = answer.iter().map(|object| object.tag.0).collect();
    found.sort_unstable();
    assert_eq!(found, [0x57, 0x82, 0x5F34, 0x9F10, 0x9F26, 0x9F36, 0x9F5D, 0x9F6C]);
}

#[test]
fn commands_out_of_order_are_refused() {
    let mut bank = Bank::new();
    let (generate, arpc) =
        (format!("80AE800034{}", "00".repeat(0x34)), "008200000A00000000000000003030");
    let load = "04DA9F790A00000001000000000000";
    assert_eq!(
        bank.statuses(&[SELECT, &generate, RIGHT_PIN, OPTIONS, OPTIONS]),
        "9000 6985 6985 9000 6985"
    );
    assert_eq!(bank.statuses(&[arpc, load, "80AE80000100", &generate]), "6985 6985 6700 9000");
    assert_eq!(bank.statuses(&[RIGHT_PIN, load, load, arpc, arpc]), "6985 6988 6985 6300 6985");
    let reading =
        ["80CA9F3600", "80CA9F0200", "00B2020C00", "00B2014C00", "80E20D01039F7900", "800E0000"];
    assert_eq!(bank.statuses(&reading), "9000 6A88 6A83 6A82 6982 6D00");
}

#[test]
fn scripts_change_data_pins_and_the_cards_life() {
    let mut bank = Bank::new();
    let limits =
        [put(tags::CASH_CEILING, 500), put(tags::CASH_BALANCE, 500), put(tags::CASH_BALANCE, 501)];
    assert_eq!(bank.script(&limits), "9000 9000 6A80");
    assert_eq!(bank.script(&[put(tags::ATC, 0), ScriptCommand::UnblockPin]), "6A88 6985");
    assert_eq!(bank.script(&[ScriptCommand::UpdateRecord(Sfi(1), 1, vec![0x70, 0])]), "9000");
    assert_eq!(
        [bank.send("80CA9F7900"), bank.send("00B2010C00")],
        ["9F79060000000005009000", "70009000"]
    );

    let change = |new: &str, old: &str| ScriptCommand::ChangePin {
        new: new.parse().unwrap(),
        old: old.parse().ok(),
    };
    assert_eq!(bank.script(&[change("98765", ""), change("4321", "98765")]), "9000 9000");
    let new_pin = "0020008008244321FFFFFFFFFF";
    let tries = [SELECT, OPTIONS, RIGHT_PIN, RIGHT_PIN, RIGHT_PIN, new_pin];
    assert_eq!(bank.statuses(&tries), "9000 9000 63C2 63C1 63C0 6983");
    assert_eq!(
        bank.script(&[ScriptCommand::UnblockPin, ScriptCommand::BlockApplication]),
        "9000 9000"
    );
    assert_eq!(bank.statuses(&[SELECT, OPTIONS, new_pin]), "6283 9000 9000");
    assert_eq!(bank.script(&[ScriptCommand::UnblockApplication]), "9000");
    assert_eq!(bank.statuses(&[SELECT]), "9000");
    assert_eq!(bank.script(&[ScriptCommand::BlockCard]), "9000");
    assert_eq!(bank.statuses(&[SELECT]), "6A81");
}

#[test]
fn cash_pays_only_the_amount_that_it_was_offered() {
    let mut bank = Bank::new();
    bank.approves(Order::Load(fen(1000)));
    assert_eq!(bank.statuses(&[SELECT, "80A800000B8309010000000001000156"]), "9000 9000");
    let other =
        format!("80AE400034 000000000200 000000000000 0156 0000000000 0156{}", "00".repeat(31));
    assert!(bank.send(&other).starts_with("801E00"), "an AAC");
    assert_eq!(cash(&mut bank.card), fen(1000));
}

#[test]
fn the_logs_keep_ten_and_survive_in_an_image() {
    let mut bank = Bank::new();
    (1..=11).for_each(|amount| _ = bank.approves(Order::Load(fen(amount))));
    bank.approves(Order::PayCash(fen(5)));
    bank.card.card = pboc_card::Card::from_image(&bank.card.card.to_image()).unwrap();
    let mut application = pboc_terminal::bank::Bank::open(&mut bank.card).unwrap();
    let (transactions, loads) = (application.log().unwrap(), application.load_log().unwrap());
    assert_eq!((transactions.len(), transactions[0].data.amount(tags::AMOUNT)), (10, Ok(fen(5))));
    assert_eq!((loads.len(), loads[0].balances), (10, Some((fen(55), fen(66)))));
    assert_eq!(bank.send("00B2015C00").len(), 2 * (45 + 2));
    let summary = bank.send("00B2006400");
    assert!(summary.starts_with("000C0A9F79000000000055000000000066261220081530000B"), "{summary}");
    assert_eq!(summary.len(), 2 * (3 + 220 + 4 + 2));
}

#[test]
fn random_commands_never_panic_or_make_money() {
    let (mut bank, mut random) = (Bank::new(), SeededRandom::new(5));
    bank.approves(Order::Load(fen(1000)));
    let shapes = [
        ("80A80000", 11),
        ("80AE4000", 0x34),
        ("80AE8000", 0x34),
        ("80AE4000", 0x22),
        ("00820000", 10),
        ("04DA9F79", 10),
        ("84240002", 20),
        ("00200080", 8),
        ("805A0000", 2),
        ("00B2", 2),
        ("80CA", 2),
        ("", 9),
    ];
    for round in 0..20_000 {
        if round % 8 == 0 {
            bank.statuses(&[
                SELECT,
                if round % 16 == 0 { OPTIONS } else { "80A800000B8309010000000001000156" },
            ]);
        }
        let mut bytes = [0; 64];
        random.fill(&mut bytes);
        let (header, length) = shapes[usize::from(bytes[63]) % shapes.len()];
        let lc = if header.len() == 8 { format!("{length:02X}") } else { String::new() };
        bank.send(&format!("{header}{lc}{}", Hex(&bytes[..length])));
    }
    assert_eq!(cash(&mut bank.card), fen(1000));
}
