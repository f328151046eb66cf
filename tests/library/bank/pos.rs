//! A POS terminal's messages to the host.

use pboc_crypto::Key;
use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::{ResponseCode, pin_block, tags};

use super::*;

struct Pos {
    bank: Bank,
    pin_key: Key,
    mac_key: Key,
}

fn message(kind: u16, fields: &[(u8, &str)]) -> Message {
    let mut message = Message::new([0x60, 0, 1, 0, 2], [0x60, 0x31, 0, 0x32, 0, 0x72], kind);
    [(41, "00000001"), (11, "000001")]
        .iter()
        .chain(fields)
        .for_each(|&(field, text)| message.set(field, text));
    message
}

fn code(host: &Host, message: &Message) -> String {
    let answer = Message::parse(&host.answer_pos(&message.encode().unwrap()).unwrap()).unwrap();
    answer.text(39).unwrap().into()
}

impl Pos {
    fn signed_in() -> Self {
        let bank = Bank::new();
        let request = message(0x0800, &[(60, "00000001003")]).encode().unwrap();
        let answer = Message::parse(&bank.host.answer_pos(&request).unwrap()).unwrap();
        assert_eq!((answer.kind, answer.tpdu), (0x0810, [0x60, 0, 2, 0, 1]));
        let (master, field) =
            (bank.host.pos_master_key(terminal_id(1)).unwrap(), answer.get(62).unwrap());
        let key = |bytes| Key::new(Cipher::TripleDes, &master.decrypt(bytes).unwrap()).unwrap();
        Self { pin_key: key(&field[..16]), mac_key: key(&field[20..28]), bank }
    }

    fn request(&mut self, kind: Transaction, amount: u32, trace: &str) -> (Kernel, Message) {
        let (kernel, request) = self.bank.request(kind, amount);
        let (processing, amount) = (format!("{}0000", kind.code()), format!("{amount:012}"));
        let fields =
            [(2, PAN), (3, &processing), (4, &amount), (11, trace), (23, "001"), (60, "22000001")];
        let mut message = message(0x0200, &fields);
        message.set(52, self.pin_key.encrypt(&*pin_block(&PIN, Some(number().pan))).unwrap());
        message.set(55, request.data.encode());
        (kernel, message)
    }

    fn send(&self, mut message: Message) -> Message {
        message.sign(&self.mac_key).unwrap();
        let answer = self.bank.host.answer_pos(&message.encode().unwrap()).unwrap();
        assert!(Message::is_signed(&answer, &self.mac_key));
        Message::parse(&answer).unwrap()
    }
}

#[test]
fn purchase_balance_load_and_script_notice() {
    let mut pos = Pos::signed_in();
    let (_, purchase) = pos.request(Transaction::Purchase, 100, "000002");
    assert_eq!(pos.send(purchase).text(39), Some("00"));
    let (_, balance) = pos.request(Transaction::Balance, 0, "000003");
    assert_eq!(pos.send(balance).text(54), Some("1002156C000000009900"));
    let (mut kernel, load) = pos.request(Transaction::Load, 500, "000004");
    let answer = Answer::new(ResponseCode::APPROVED, pos.send(load).get(55).unwrap().into());
    assert_eq!(pos.bank.complete(&mut kernel, Some(answer)).result, Ok(()));
    let mut notice =
        message(0x0620, &[(2, PAN), (11, "000005"), (60, "00000001951"), (61, "0000010000041220")]);
    notice.set(55, kernel.objects(&[tags::SCRIPT_RESULTS]).encode());
    assert_eq!(pos.send(notice).kind, 0x0630);
    assert_eq!((pos.bank.books(), cash(&mut pos.bank.card)), ([9400, 500, 0, 0], fen(500)));
}

#[test]
fn a_reversal_without_an_atc_finds_its_original_before_or_after() {
    let mut pos = Pos::signed_in();
    let reversal = |trace| message(0x0400, &[(2, PAN), (11, trace), (39, "98"), (60, "22000001")]);
    let (_, first) = pos.request(Transaction::Purchase, 100, "000002");
    let (_, second) = pos.request(Transaction::Purchase, 200, "000003");
    let order =
        [first, reversal("000002"), reversal("000002"), reversal("000003"), second.clone(), second];
    let codes = order.map(|message| pos.send(message).text(39).unwrap().to_owned());
    assert_eq!(
        (codes.join(" "), pos.bank.books()),
        ("00 00 00 00 94 94".into(), [10_000, 0, 0, 0])
    );
}

#[test]
fn bad_requests_get_their_codes() {
    let mut pos = Pos::signed_in();
    let (_, good) = pos.request(Transaction::Purchase, 100, "000002");
    for (field, value, code) in [
        (4, "000000000001", "30"),
        (3, "200000", "40"),
        (2, "6228000100002", "14"),
        (52, "12345678", "99"),
        (55, "", "30"),
    ] {
        let mut bad = good.clone();
        bad.set(field, value);
        assert_eq!(pos.send(bad).text(39), Some(code), "field {field}");
    }
    let (mut changed, host) = (good.clone(), &pos.bank.host);
    changed.sign(&pos.mac_key).unwrap();
    changed.set(11, "000003");
    assert_eq!(
        [code(host, &changed), code(host, &good), code(&Bank::new().host, &good)],
        ["A0", "A0", "77"]
    );
    assert_eq!(code(host, &message(0x0800, &[(41, "00000009"), (60, "00000001003")])), "97");
    let bytes = good.encode().unwrap();
    assert!((0..bytes.len()).all(|cut| host.answer_pos(&bytes[..cut]).is_none()));
    assert_eq!(pos.bank.books(), [10_000, 0, 0, 0]);
}
