//! Offline sales, settlement and batch upload.

use pboc_host::Decision;

use super::*;

const NO_FOREIGN_CARDS: &str = "000000000000000000000000000000";

impl Pos {
    /// Pays with electronic cash, and gives the message that takes the sale to the host.
    fn sell_offline(&mut self, amount: u32) -> Message {
        self.bank.approves(Order::PayCash(fen(amount)));
        let sale = self.bank.journal.sales().last().unwrap();
        let mut message = self.message(OFFLINE_SALE, amount);
        message.set(55, [&sale.data.encode()[..], b"\x8A\x02Y1"].concat());
        message
    }

    /// With no MAC, as settlement and upload have none.
    fn send_bare(&self, kind: u16, network: &str, fields: &[(u8, &str)]) -> Message {
        let details = format!("00{:06}{network}", self.batch);
        let request = message(kind, &[&[(60, &*details)], fields].concat());
        Message::parse(&self.bank.host.answer_pos(&request.encode().unwrap()).unwrap()).unwrap()
    }

    /// The domestic half of the answer to these debits and credits, each a sum and a count.
    fn settle(&self, debits: (u32, u32), credits: (u32, u32)) -> String {
        let totals = half(debits, credits, 0) + NO_FOREIGN_CARDS + "0";
        let answer = self.send_bare(0x0500, "201", &[(48, &totals), (63, "01 ")]);
        let (domestic, foreign) = answer.text(48).unwrap().split_at(31);
        assert_eq!((answer.kind, foreign), (0x0510, &*format!("{NO_FOREIGN_CARDS}1")));
        domestic.into()
    }

    fn upload(&self, request: &Message, network: &str) {
        let fields = [2, 4, 11].map(|field| (field, request.text(field).unwrap()));
        assert_eq!(self.send_bare(0x0320, network, &fields).text(39), Some("00"));
    }

    fn close(&self, network: &str) {
        assert_eq!(self.send_bare(0x0320, network, &[(48, "0001")]).text(39), Some("00"));
    }
}

fn half(debits: (u32, u32), credits: (u32, u32), result: u8) -> String {
    format!("{:012}{:03}{:012}{:03}{result}", debits.0, debits.1, credits.0, credits.1)
}

fn with_cash() -> Pos {
    let mut pos = Pos::signed_in();
    pos.bank.approves(Order::Load(fen(2000)));
    pos
}

#[test]
fn an_offline_sale_is_paid_once_and_refunded_to_the_account() {
    let mut pos = with_cash();
    let request = pos.sell_offline(500);
    let sale = Done { answer: pos.send(request.clone()), request };
    assert_eq!((sale.answer.text(39), &pos.send(sale.request.clone())), (Some("00"), &sale.answer));
    for (field, value, code) in [(11, "000099", "94"), (4, "000000000501", "30")] {
        let mut changed = sale.request.clone();
        changed.set(field, value);
        assert_eq!(pos.code(&changed), code);
    }
    assert_eq!([pos.code(&reversal_of(&sale.request)), pos.ask(VOID, 500, &sale)], ["12", "12"]);
    assert_eq!((pos.ask(REFUND, 200, &sale), pos.money()), ("00".into(), [8200, 0, 300]));
    assert_eq!(pos.bank.books(), [8200, 1500, 0, 0]);
}

#[test]
fn a_wrong_tc_is_kept_as_a_reject() {
    let mut pos = with_cash();
    let mut request = pos.sell_offline(500);
    let mut chip = request.get(55).unwrap().to_vec();
    chip[3] ^= 1;
    request.set(55, chip);
    assert_eq!((pos.code(&request), pos.bank.host.audit().unwrap().rejected), ("05".into(), 1));
}

#[test]
fn purchases_and_completions_are_debits_and_voids_and_refunds_credits() {
    let mut pos = with_cash();
    let (kept, voided, reversed, hold) =
        (pos.sell(1000), pos.sell(200), pos.sell(7), pos.hold(900));
    let offline = pos.sell_offline(30);
    assert_eq!([pos.code(&offline), pos.code(&reversal_of(&reversed.request))], ["00", "00"]);
    pos.approved(VOID, 200, &voided);
    pos.approved(REFUND, 50, &kept);
    let completion = pos.approved(COMPLETION, 800, &hold);
    pos.approved(COMPLETION_VOID, 800, &completion);

    let (debits, credits) = ((2030, 4), (1050, 3));
    assert_eq!(pos.settle((2030, 3), credits), half(debits, credits, 2));
    for _ in 0..2 {
        assert_eq!(pos.settle(debits, credits), half(debits, credits, 1));
        pos.upload(&kept.request, "203");
        pos.close("207");
    }
    assert_eq!((pos.money(), pos.exceptions()), ([6150, 900, 980], vec![]));
    assert_eq!(pos.ask(VOID, 1000, &kept), "12");
    assert_eq!(pos.send_bare(0x0800, "003", &[]).text(60), Some("00000002003"));
}

#[test]
fn an_upload_brings_the_offline_sale_that_was_missing() {
    let mut pos = with_cash();
    let mut offline = pos.sell_offline(500);
    assert_eq!(pos.settle((500, 1), (0, 0)), half((0, 0), (0, 0), 2));
    assert_eq!(pos.exceptions(), ["batch-1+500"]);
    offline.kind = 0x0320;
    for _ in 0..2 {
        assert_eq!(code(&pos.bank.host, &offline), "00");
    }
    pos.close("202");
    assert_eq!((pos.money(), pos.exceptions()), ([8000, 0, 500], vec![]));
}

#[test]
fn an_upload_shows_the_sale_whose_reversal_was_lost() {
    let mut pos = Pos::signed_in();
    let (known, _unreversed) = (pos.sell(1000), pos.sell(3000));
    assert_eq!(pos.settle((1000, 1), (0, 0)), half((4000, 2), (0, 0), 2));
    pos.upload(&known.request, "205");
    pos.close("202");
    assert_eq!(pos.exceptions(), ["batch-1-3000", "slip-2"]);

    let resolve = |id, decision| pos.bank.host.resolve(id, decision, "");
    assert!(resolve("slip-1", Decision::NotDone).is_err());
    resolve("slip-2", Decision::NotDone).unwrap();
    assert!(resolve("slip-2", Decision::NotDone).is_err());
    assert_eq!((pos.money(), pos.exceptions()), ([9000, 0, 1000], vec![]));
}

#[test]
fn an_item_that_the_books_lack_is_listed_and_moves_nothing() {
    let pos = Pos::signed_in();
    pos.settle((700, 1), (0, 0));
    let list = format!("0100000012{PAN:0>20}000000000700");
    for _ in 0..2 {
        assert_eq!(pos.send_bare(0x0320, "201", &[(48, &list)]).text(39), Some("00"));
    }
    pos.close("202");
    assert_eq!(pos.exceptions(), ["batch-1+700", "item-1-000012"]);
    assert_eq!(pos.money(), [10_000, 0, 0]);
}

#[test]
fn a_failed_sale_with_a_right_tc_is_a_doubt() {
    let mut pos = with_cash();
    let mut failed = pos.sell_offline(500);
    failed.kind = 0x0320;
    failed.set(60, "00000001204");
    assert_eq!(code(&pos.bank.host, &failed), "00");
    assert!(matches!(&pos.exceptions()[..], [doubt] if doubt.starts_with("cash-")));
    assert_eq!(pos.money(), [8000, 0, 0]);
}

#[test]
fn a_batch_with_no_end_of_upload_is_closed_by_what_follows() {
    let endings: [fn(&mut Pos); 2] = [
        |pos| drop(pos.send_bare(0x0820, "002", &[])),
        |pos| {
            pos.batch += 1;
            drop(pos.hold(1));
        },
    ];
    for go_on in endings {
        let mut pos = Pos::signed_in();
        let sale = pos.sell(3000);
        pos.settle((3000, 1), (0, 0));
        go_on(&mut pos);
        // A terminal whose numbers have started again reverses a request that never came.
        assert_eq!(pos.code(&reversal_of(&sale.request)), "00");
        assert_eq!((pos.money()[2], pos.exceptions()), (3000, vec![]));
    }
}

#[test]
fn a_terminal_that_missed_the_last_answer_goes_on_in_its_batch() {
    let mut pos = Pos::signed_in();
    pos.sell(3000);
    pos.settle((3000, 1), (0, 0));
    pos.close("207");
    pos.sell(500);
    assert_eq!(pos.settle((3500, 2), (0, 0)), half((3500, 2), (0, 0), 1));
    pos.close("207");
    assert_eq!(pos.exceptions(), [""; 0]);
}
