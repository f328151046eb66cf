//! Replays, reversals, PINs and loads whose end nobody saw.

use pboc_host::Decision;
use pboc_proto::bank::{Advice, Event, Sale, tags};
use pboc_proto::issuer::{Decline::*, Verdict};
use pboc_terminal::Tearing;

use super::*;

fn advice(request: &Request, event: Event, results: &[u8]) -> Advice {
    let mut data = request.data.only(&[tags::ATC]);
    data.set(tags::SCRIPT_RESULTS, results);
    Advice::new(request.card, request.terminal, event, data)
}

impl Bank {
    fn ask(&mut self, request: &Request) -> Answer {
        self.host.authorise_bank(request).unwrap()
    }

    /// The issuer approves a load and hears no more of it.
    fn silent_load(&mut self, amount: u32, reaches_card: bool) -> Request {
        let (mut kernel, request) = self.request(Transaction::Load, amount);
        kernel.give_answer(Some(self.ask(&request)));
        // EXTERNAL AUTHENTICATE, GENERATE AC, and the script.
        let end = conclude(
            &mut kernel,
            &mut Tearing::at(if reaches_card { 3 } else { 2 }, &mut self.card),
        );
        assert_eq!((end.in_doubt, end.reversal_due), (reaches_card, !reaches_card));
        request
    }
}

#[test]
fn a_repeat_gets_its_answer_again_and_a_replay_gets_none() {
    let mut bank = Bank::new();
    let (_, request) = bank.request(Transaction::Purchase, 100);
    let answer = bank.ask(&request);
    assert!(answer.code.approves());
    assert_eq!(bank.ask(&request), answer);
    let (mut retraced, mut elsewhere) = (request.clone(), request.clone());
    (retraced.trace, elsewhere.terminal) = (1, terminal_id(2));
    assert_eq!([bank.ask(&retraced), bank.ask(&elsewhere)], [Replayed; 2].map(Answer::declined));
    bank.approves(Order::Balance);
    assert_eq!(bank.ask(&request).reason, Some(Replayed));
    assert_eq!(bank.books(), [9900, 0, 0, 0]);
}

#[test]
fn a_changed_request_gets_no_arpc() {
    let mut bank = Bank::new();
    let (_, request) = bank.request(Transaction::Load, 100);
    let mut cheaper = request.clone();
    cheaper.data.set(tags::AMOUNT, [0, 0, 0, 0, 0, 1]);
    assert_eq!(bank.ask(&cheaper), Answer::declined(WrongMac));
    let (mut richer, mut iad) = (request.clone(), request.data.get(tags::IAD).unwrap().to_vec());
    iad[14] = 0x99;
    richer.data.set(tags::IAD, iad);
    assert_eq!(bank.ask(&richer).reason, Some(WrongMac));
    assert_eq!(bank.books(), [10_000, 0, 0, 0]);
}

#[test]
fn a_reversal_works_once_whether_it_follows_or_overtakes() {
    for kind in [Transaction::Purchase, Transaction::Load, Transaction::Deposit] {
        let mut bank = Bank::new();
        for overtakes in [false, true] {
            let (_, request) = bank.request(kind, 100);
            if !overtakes {
                assert!(bank.ask(&request).code.approves());
                let mut stranger = advice(&request, Event::Reversal, &[]);
                stranger.terminal = terminal_id(2);
                bank.host.advise_bank(&stranger).unwrap();
                assert_ne!(bank.books()[0], 10_000);
            }
            for _ in 0..2 {
                bank.host.advise_bank(&advice(&request, Event::Reversal, &[])).unwrap();
                assert_eq!(bank.ask(&request).reason, Some(Replayed));
                assert_eq!(bank.books(), [10_000, 0, 0, 0]);
            }
        }
    }
}

#[test]
fn three_wrong_pins_block_the_fourth_until_it_is_set_again() {
    let mut bank = Bank::new();
    let try_pin = |bank: &mut Bank, pin: &str| {
        let (_, mut request) = bank.request(Transaction::Balance, 0);
        request.pin = pin.parse().ok();
        let answer = bank.ask(&request);
        assert_eq!(bank.ask(&request), answer, "a repeat costs no try");
        (answer.code.to_string(), answer.pin_tries, answer.balance.is_some())
    };
    let seen =
        ["", "9999", "123456", "9999", "9999", "9999", "123456"].map(|pin| try_pin(&mut bank, pin));
    let wrong = |tries| ("55".to_owned(), tries, false);
    assert_eq!(seen[..3], [wrong(None), wrong(Some(2)), ("00".into(), None, true)]);
    assert_eq!(
        seen[3..],
        [wrong(Some(2)), wrong(Some(1)), wrong(Some(0)), ("75".into(), None, false)]
    );
    bank.host.set_online_pin(number().pan, &"9999".parse().unwrap()).unwrap();
    assert_eq!(try_pin(&mut bank, "9999").0, "00");
}

#[test]
fn a_repeat_tells_nothing_of_its_pin() {
    for first in ["123456", "9999"] {
        let mut bank = Bank::new();
        let (_, mut request) = bank.request(Transaction::Purchase, 100);
        let [answer, right, wrong] = [first, "123456", "000000"].map(|pin| {
            request.pin = pin.parse().ok();
            bank.ask(&request)
        });
        assert_eq!([&right, &wrong], [&answer; 2]);
        assert_eq!(bank.books()[0], if first == "9999" { 10_000 } else { 9900 });
    }
}

#[test]
fn the_next_balance_mac_settles_a_load_that_nobody_reported() {
    for (reaches_card, books) in [(true, [9000, 1000, 0, 0]), (false, [10_000, 0, 0, 0])] {
        let mut bank = Bank::new();
        let request = bank.silent_load(1000, reaches_card);
        bank.host.advise_bank(&advice(&request, Event::ScriptNotice, &[0; 5])).unwrap();
        assert_eq!(bank.books(), [9000, 0, 1000, 1]);
        // A transaction that the issuer never sees leaves a gap in the ATCs.
        bank.request(Transaction::Balance, 0);
        bank.approves(Order::Balance);
        assert_eq!(bank.books(), books);
    }
}

#[test]
fn a_load_that_was_spent_offline_is_not_refunded() {
    let mut bank = Bank::new();
    bank.silent_load(1000, true);
    bank.approves(Order::PayCash(fen(1000)));
    assert_eq!(bank.approves(Order::Balance), 9000);
    assert_eq!(bank.books(), [9000, 0, 1000, 1]);
    bank.at_till(|terminal, _| terminal.upload().unwrap());
    assert_eq!(bank.books(), [9000, 0, 0, 0]);
}

#[test]
fn the_card_overrules_a_terminal_and_the_operator() {
    let mut bank = Bank::new();
    let taken = bank.silent_load(1000, true);
    bank.host.advise_bank(&advice(&taken, Event::Reversal, &[])).unwrap();
    assert_eq!(bank.books(), [10_000, 0, 0, 0]);
    bank.silent_load(300, false);
    let open = bank.host.audit().unwrap().exceptions.remove(0).id;
    bank.host.resolve(&open, Decision::Done, "").unwrap();
    assert_eq!(bank.books(), [8700, 1300, 0, 0]);
    assert_eq!(bank.approves(Order::Balance), 9000);
    assert_eq!(bank.books(), [9000, 1000, 0, 0]);
}

#[test]
fn clearing_pays_an_offline_tc_once_and_nothing_else() {
    let mut bank = Bank::new();
    bank.approves(Order::Load(fen(1000)));
    let sale = |kernel: &Kernel| Sale::new(number(), terminal_id(1), kernel.field55());
    let mut offline =
        Kernel::new(settings(), Transaction::Purchase, NOW, &mut SeededRandom::new(1));
    offline.set_amount(fen(100));
    assert_eq!(conclude(&mut offline, &mut bank.card).result, Ok(()));
    let (mut online, request) = bank.request(Transaction::Purchase, 100);
    let (arqc, answer) = (sale(&online), bank.ask(&request));
    assert_eq!(bank.complete(&mut online, Some(answer)).result, Ok(()));
    let mut dearer = sale(&offline);
    dearer.data.set(tags::AMOUNT, [0, 0, 0, 0, 9, 0]);

    let sales = [dearer, sale(&offline), sale(&offline), arqc, sale(&online)];
    let [wrong, other] = [WrongProof, Malformed].map(Verdict::Rejected);
    let verdicts = [wrong, Verdict::Accepted, Verdict::Duplicate, other, other];
    assert_eq!(bank.host.clear_bank(&sales).unwrap(), verdicts);
    assert_eq!(bank.books(), [8900, 900, 0, 0]);
}

#[test]
fn a_card_that_never_returns_leaves_a_doubt_for_the_operator() {
    let mut bank = Bank::new();
    bank.approves(Order::Load(fen(1000)));
    let torn = |bank: &mut Bank, at| {
        bank.at_till(|terminal, card| {
            insert(terminal, &mut Tearing::at(at, card), Order::PayCash(fen(100)))
        })
    };
    (1..30).find(|&at| matches!(torn(&mut bank, at), Outcome::Unknown(_))).unwrap();
    bank.at_till(|terminal, _| terminal.reset().and_then(|()| terminal.send_reports()).unwrap());
    assert_eq!(bank.books(), [9000, 1000, 0, 1]);
    let open = bank.host.audit().unwrap().exceptions.remove(0).id;
    bank.host.resolve(&open, Decision::Done, "").unwrap();
    assert_eq!((bank.books(), cash(&mut bank.card)), ([9000, 900, 0, 0], fen(900)));
}
