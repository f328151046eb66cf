//! The meaning of fields, and what is not a bare APDU.

use pboc_core::{Hex, Lang};
use pboc_inspect::{Decoder, Exchange, Expectation, Party};
use pboc_proto::bank::iso8583::Message;

use crate::{bytes, decode};

const FIELD_55: &str = "9F2701809F36020240950500800460009A032612209F02060000000012505F2A020156";
const PURCHASE: &str =
    "0200300000000080120000000000000000125000004230303030303030310123456789ABCDEF00059F36020240";
/// GET BALANCE for the contactless card, its answer, and a failure (Q/CUP 019, 8.2.6).
const FRAMES: &str = "02 0008 3226 FF 805C000204 31 03\n02 0008 0000 000004E29000 76 03\n\
                      02 0008 3226 FF 805C000204 31 03\n02 0002 3006 36 03";
const CCID: &str = "6F 05000000 00 01 000000 805C000204\n80 00000000 00 01 800100\n\
                    80 06000000 00 01 000000 000004E29000\n6F 05000000 00 02 000000 7E10000000";
pub(crate) const ALL: [&str; 4] = [FIELD_55, PURCHASE, FRAMES, CCID];

#[track_caller]
fn value<'a>(exchange: &'a Exchange, name: &str) -> &'a str {
    &exchange.field(name).unwrap_or_else(|| panic!("no {name} in {exchange}")).value
}

#[test]
fn the_selected_application_decides_what_an_ins_means() {
    let name = |aid: &str| {
        let log =
            decode(format!("00A40400{:02X}{aid}\n9000\n805200000700000000000101", aid.len() / 2));
        log.exchanges[1].name.clone()
    };
    assert_eq!(name("A00000000386980701"), "CREDIT FOR LOAD");
    assert_eq!(name("D1560001018000000000000100000000"), "FIND SUB-APPLICATION");
}

#[test]
fn gbk_text_and_statuses_in_chinese() {
    let mut decoder = Decoder::new(Lang::Zh);
    let holder = bytes(&format!("0000D5C5C8FD{}9000", "00".repeat(16)));
    assert_eq!(
        value(&decoder.exchange(Party::Card, &bytes("00B0960016"), Some(&holder)), "持卡人姓名"),
        "张三"
    );
    let refused = decoder.exchange(
        Party::Card,
        &bytes("805001020B01000000640011223344550F"),
        Some(&[0x94, 0x01]),
    );
    assert_eq!(refused.status.as_deref(), Some("金额不足"));
    assert!(refused.transactions[0].text.starts_with("消费 1.00：被拒绝"));
}

#[test]
fn field_55_bare_counted_or_cut() {
    for text in [FIELD_55.into(), format!("0035{FIELD_55}"), format!("{FIELD_55}9F2608AB")] {
        let exchange = &decode(text).exchanges[0];
        assert_eq!(value(exchange, "9F02 amount, authorised"), "12.50");
        assert_eq!(value(exchange, "9A transaction date"), "2026-12-20");
        assert!(exchange.field("an online PIN was entered").is_some());
    }
}

#[test]
fn iso_8583_with_or_without_its_head_and_never_its_pin_block() {
    let mut message = Message::new([0x60, 0, 3, 0, 0], [0x61, 0x31, 0, 0, 0, 0], 0x0200);
    for (field, text) in [(3, "000000"), (4, "000000001250"), (11, "000042"), (41, "00000001")] {
        message.set(field, text);
    }
    message.set(52, bytes("0123456789ABCDEF"));
    message.set(55, bytes("9F36020240"));
    let whole = Hex(&message.encode().unwrap()).to_string();
    for text in [whole.clone(), whole[22..].into(), format!("{:04X}{whole}", whole.len() / 2)] {
        let exchange = &decode(text).exchanges[0];
        assert_eq!(
            [value(exchange, "4 amount"), value(exchange, "41 terminal")],
            ["12.50", "00000001"]
        );
        assert_eq!(value(exchange, "9F36 application transaction counter"), "576");
        assert!(!format!("{exchange:?}").contains("456789AB"));
    }
}

#[test]
fn frames_and_ccid_messages_give_their_apdus() {
    let (frames, ccid) = (decode(FRAMES).exchanges, decode(CCID).exchanges);
    assert_eq!([value(&frames[0], "balance"), value(&ccid[0], "balance")], ["12.50"; 2]);
    assert!(frames[1].status.as_ref().unwrap().contains("timed out (30 06)"));
    assert_eq!((ccid[1].party, &*ccid[1].name), (Party::Iterm, "READ TERMINAL INFO"));
    assert_eq!(decode("02 0002 3006 37 03").unread[0].reason, "the LRC is 37 and should be 36");
    let nested = &decode("7E160000080020000003987654").exchanges[0];
    assert!(!format!("{nested:?}").contains("9876"));
}

#[test]
fn wildcards() {
    let fits =
        |pattern: &str, answer| pattern.parse::<Expectation>().unwrap().matches(&bytes(answer));
    assert!(
        fits("9000", "9000") && fits("63cx", "63C2") && fits("* 84 ?? * 90 00", "6F048402AABB9000")
    );
    assert!(fits("0x90, 0x00", "9000") && fits("XX 9000", "019000"));
    assert!(!fits("9000", "019000") && !fits("*84*9000", "08409000") && !fits("9000*9000", "9000"));
    assert!(["", "900", "9000|", "90G0"].iter().all(|wrong| wrong.parse::<Expectation>().is_err()));
}

#[test]
fn an_answer_that_ends_with_61_la_is_decoded() {
    let (command, answer) = (bytes("805C000204"), bytes("000004E2 6104"));
    let exchange = Decoder::new(Lang::En).exchange(Party::Card, &command, Some(&answer));
    assert_eq!(value(&exchange, "balance"), "12.50");
}
