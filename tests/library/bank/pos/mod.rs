//! A POS terminal's messages to the host.

mod end_of_day;
mod follow_ups;

use pboc_core::Random;
use pboc_crypto::Key;
use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::{Advice, Event, ResponseCode, pin_block, tags};

use super::*;

/// A transaction's message type, and its fields 3, 25 and 60.1, from UnionPay's notes on the fields.
type Codes = (u16, &'static str, &'static str, &'static str);

const PURCHASE: Codes = (0x0200, "000000", "00", "22");
const VOID: Codes = (0x0200, "200000", "00", "23");
const REFUND: Codes = (0x0220, "200000", "00", "25");
const HOLD: Codes = (0x0100, "030000", "06", "10");
const HOLD_VOID: Codes = (0x0100, "200000", "06", "11");
const COMPLETION: Codes = (0x0200, "000000", "06", "20");
const COMPLETION_VOID: Codes = (0x0200, "200000", "06", "21");
const COMPLETION_ADVICE: Codes = (0x0220, "000000", "06", "24");
const OFFLINE_SALE: Codes = (0x0200, "000000", "00", "36");

struct Pos {
    bank: Bank,
    terminal: u32,
    batch: u32,
    last_trace: u32,
    pin_key: Key,
    mac_key: Key,
}

/// A request that the host has approved.
struct Done {
    request: Message,
    answer: Message,
}

fn reversal_of(request: &Message) -> Message {
    let mut reversal = message(0x0400, &[(39, "98")]);
    for field in [2, 3, 4, 11, 25, 38, 41, 60, 61] {
        if let Some(value) = request.get(field) {
            reversal.set(field, value);
        }
    }
    reversal
}

/// The PIN key and the MAC key.
fn sign_in(host: &Host, terminal: u32) -> [Key; 2] {
    let request = message(0x0800, &[(41, &format!("{terminal:08}")), (60, "00000001003")]);
    let answer = Message::parse(&host.answer_pos(&request.encode().unwrap()).unwrap()).unwrap();
    assert_eq!((answer.kind, answer.tpdu), (0x0810, [0x60, 0, 2, 0, 1]));
    let master = host.pos_master_key(terminal_id(terminal)).unwrap();
    let keys = [0..16, 20..28].map(|part| master.decrypt(&answer.get(62).unwrap()[part]).unwrap());
    keys.map(|bytes| Key::new(Cipher::TripleDes, &bytes).unwrap())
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
        let [pin_key, mac_key] = sign_in(&bank.host, 1);
        Self { bank, terminal: 1, batch: 1, last_trace: 0, pin_key, mac_key }
    }

    fn move_to(&mut self, terminal: u32) {
        self.terminal = terminal;
        [self.pin_key, self.mac_key] = sign_in(&self.bank.host, terminal);
    }

    /// A request under the next trace number.
    fn message(&mut self, (kind, processing, condition, code): Codes, amount: u32) -> Message {
        self.last_trace += 1;
        message(
            kind,
            &[
                (2, PAN),
                (3, processing),
                (4, &format!("{amount:012}")),
                (11, &format!("{:06}", self.last_trace)),
                (25, condition),
                (41, &format!("{:08}", self.terminal)),
                (60, &format!("{code}{:06}00050", self.batch)),
            ],
        )
    }

    fn chip_request(&mut self, codes: Codes, kind: Transaction, amount: u32) -> Message {
        let (_, chip) = self.request(kind, amount, "000000");
        let mut message = self.message(codes, amount);
        for field in [23, 52, 55] {
            message.set(field, chip.get(field).unwrap());
        }
        message
    }

    /// It quotes what a stock terminal does: a void has the sale's record, and for the rest the
    /// cashier types a reference or an authorisation code.
    fn follow_up(&mut self, codes: Codes, amount: u32, original: &Done) -> Message {
        let mut message = self.message(codes, amount);
        let given = |field| original.answer.text(field).unwrap();
        let is_void = [VOID, COMPLETION_VOID].contains(&codes);
        let ticket = if is_void { given(60)[2..8].to_owned() + given(11) } else { "0".repeat(12) };
        message.set(61, ticket + given(13));
        if is_void || codes == REFUND {
            message.set(37, given(37));
        }
        if codes != REFUND {
            message.set(38, given(38));
        }
        message
    }

    #[track_caller]
    fn done(&self, request: Message) -> Done {
        let answer = self.send(request.clone());
        assert_eq!(answer.text(39), Some("00"));
        Done { request, answer }
    }

    #[track_caller]
    fn sell(&mut self, amount: u32) -> Done {
        let request = self.chip_request(PURCHASE, Transaction::Purchase, amount);
        self.done(request)
    }

    #[track_caller]
    fn hold(&mut self, amount: u32) -> Done {
        let request = self.chip_request(HOLD, Transaction::PreAuthorisation, amount);
        self.done(request)
    }

    #[track_caller]
    fn approved(&mut self, codes: Codes, amount: u32, original: &Done) -> Done {
        let request = self.follow_up(codes, amount, original);
        self.done(request)
    }

    fn ask(&mut self, codes: Codes, amount: u32, original: &Done) -> String {
        let request = self.follow_up(codes, amount, original);
        self.code(&request)
    }

    fn code(&self, request: &Message) -> String {
        self.send(request.clone()).text(39).unwrap().into()
    }

    /// What is in the account, what is held, and what the merchants have earned.
    #[track_caller]
    fn money(&self) -> [i64; 3] {
        let audit = self.bank.host.audit().unwrap();
        assert!(audit.balanced, "{audit:?}");
        [audit.in_accounts.fen(), audit.held.fen(), audit.spent.fen()]
    }

    fn exceptions(&self) -> Vec<String> {
        self.bank.host.audit().unwrap().exceptions.into_iter().map(|it| it.id).collect()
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
        (3, "170000", "40"),
        (3, "200000", "25"),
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
