//! The host's answers to a POS terminal that has signed in, and changes the fields of real requests.

#![no_main]

use std::sync::LazyLock;

use pboc_core::{Amount, SeededRandom};
use pboc_crypto::{Cipher, Key};
use pboc_fuzz::{NOW, Plan, STOCK, pin, reached};
use pboc_host::Host;
use pboc_proto::TerminalId;
use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::{Transaction, pin_block};
use pboc_terminal::bank::{Kernel, Pause, PinEntry, Settings};

const PAN: &str = "6228000100001";

fn message(kind: u16, fields: &[(u8, &str)]) -> Message {
    let mut message = Message::new([0x60, 0, 1, 0, 2], [0x60, 0x31, 0, 0x32, 0, 0x72], kind);
    let usual = [(41, "00000001"), (11, "000001")];
    usual.iter().chain(fields).for_each(|&(field, text)| message.set(field, text));
    message
}

/// The PIN key and the MAC key.
fn sign_in(host: &Host) -> [Key; 2] {
    let request = message(0x0800, &[(60, "00000001003")]).encode().unwrap();
    let answer = Message::parse(&host.answer_pos(&request).unwrap()).unwrap();
    let master = host.pos_master_key(TerminalId::from_digits("1").unwrap()).unwrap();
    let keys = [0..16, 20..28].map(|part| master.decrypt(&answer.get(62).unwrap()[part]).unwrap());
    keys.map(|bytes| Key::new(Cipher::TripleDes, &bytes).unwrap())
}

/// `None` if the card does not go online.
fn request(kind: Transaction, card: &mut dyn pboc_core::CardLink) -> Option<Message> {
    let mut kernel = Kernel::new(Settings::always_online(), kind, NOW, &mut SeededRandom::new(3));
    kernel.set_amount(Amount::from_fen(100));
    loop {
        match kernel.advance(card).ok()? {
            Pause::OnlinePin => kernel.give_pin(PinEntry::Online),
            Pause::Identified | Pause::Debit => {}
            Pause::Issuer => break,
            _ => return None,
        }
    }
    let processing = format!("{}0000", kind.code());
    let fields = [(2, PAN), (3, &processing), (4, "000000000100"), (23, "001"), (60, "22000001")];
    let mut message = message(0x0200, &fields);
    message.set(55, kernel.field55().encode());
    Some(message)
}

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&STOCK), |input: &[u8]| {
    let (stock, mut pieces) = (&STOCK[4], input.split(|&byte| byte == 0xFE));
    let Some((&choice, lies)) = pieces.next().and_then(<[u8]>::split_first) else { return };
    let kinds = [Transaction::Purchase, Transaction::Balance, Transaction::Load];
    let (kind, plan) = (kinds[usize::from(choice % 3)], Plan::new(lies));
    let Some(mut message) = request(kind, &mut plan.on(stock.card.clone())) else { return };
    let host = stock.host();
    let [pin_key, mac_key] = sign_in(&host);
    message.set(52, pin_key.encrypt(&*pin_block(pin(), PAN.parse().ok())).unwrap());
    // Each piece is a message: its kind, a field, and that field's new value.
    for piece in [&[][..]].into_iter().chain(pieces).skip(usize::from(choice >> 7)).take(8) {
        if let [kind, field, value @ ..] = piece {
            let kinds = [0x0200, 0x0400, 0x0620, 0x0820, 0x0100, 0x0220, 0x0320, 0x0500, 0x0800];
            message.kind = kinds[usize::from(*kind) % kinds.len()];
            message.set(2 + field % 62, value);
        }
        let Ok(bytes) = message.sign(&mac_key).and_then(|()| message.encode()) else { break };
        let answer = Message::parse(&host.answer_pos(&bytes).unwrap()).unwrap();
        // The host has no fault of its own.
        assert_ne!(answer.text(39), Some("96"));
        reached(if answer.text(39) == Some("00") { "an approval" } else { "a refusal" });
    }
    assert!(host.audit().unwrap().balanced);
});
