//! The card commands (8.2).

use pboc_reader::{DelayUnit, Mishap, Slot};

use super::*;

const APDU: &str = "3226 FF 0084000004";
const ECHOED: &str = "0000 0084000004 9000";

#[test]
fn a_contact_card_from_insertion_to_removal() {
    let mut bench = Bench::new();
    for command in ["3221 00", "3222 0000 00", "3226 00 0084000004"] {
        bench.expect(command, "1002");
    }
    bench.expect_wait("3222 0002 00");
    assert_eq!((bench.after(1999), bench.after(1)), (vec![], framed("1002")));
    bench.expect_wait("3222 0002 00");
    bench.reader.insert(Slot::CONTACT, Echo { atr: Some(T0_ATR), ..Echo::new() }).unwrap();
    assert_eq!(bench.after(5), framed(&format!("0000 00 {T0_ATR}")));
    assert!(bench.reader.insert(Slot::CONTACT, Echo::new()).is_err());
    bench.expect("3221 00", "1003");
    bench.expect("3226 00 0084000004", ECHOED);
    bench.expect("3223 00", "0000");
    bench.expect("3221 00", "1004");
    bench.expect("3226 00 0084000004", "1004");
    bench.reader.insert(Slot::new(1).unwrap(), Echo::dead()).unwrap();
    bench.expect("3222 0009 01", "1005");
}

#[test]
fn a_psam_is_never_waited_for_and_loses_power_at_a_soft_reset() {
    let mut bench = Bench::new();
    bench.expect("3221 10", "2004");
    bench.expect("3222 FFFF 10", "2005");
    bench.reader.insert(Slot::SAM, Echo::new()).unwrap();
    bench.expect("3222 0000 10", &format!("0000 01 {T1_ATR}"));
    bench.expect("3221 10", "2003");
    bench.expect("3226 10 0084000004", ECHOED);
    bench.expect("3112", "0000");
    bench.expect("3226 10 0084000004", "2004");
}

#[test]
fn polling_finds_either_type_but_only_one_card() {
    let mut bench = Bench::new();
    bench.expect("3224 0000", "3005");
    bench.expect_wait("3224 0001");
    assert_eq!((bench.after(999), bench.after(1)), (vec![], framed("3006")));
    bench.reader.present(Echo::new(), Identity::type_b([1, 2, 3, 4]));
    bench.expect(APDU, "3004");
    bench.expect("3224 0000", "0000 0B 04 01020304 0C 50 01020304 00000000 008171");
    bench.reader.present(Echo::new(), type_a());
    bench.expect(APDU, ECHOED);
    bench.expect("3224 0005", "3009");
    bench.expect(APDU, "3004");
}

#[test]
fn the_switches_for_other_readings() {
    let mut bench = Bench::with(|config| {
        config.delay_unit = DelayUnit::Milliseconds;
        config.activate_on_apdu = true;
    });
    bench.expect_wait("3224 0064");
    assert_eq!((bench.after(99), bench.after(1)), (vec![], framed("3006")));
    bench.expect(APDU, "3004");
    bench.reader.present(Echo::new(), type_a());
    bench.expect(APDU, ECHOED);
}

#[test]
fn halt_waits_for_the_card_to_leave() {
    let (mut bench, _) = Bench::with_card();
    bench.expect_wait("3225 0001");
    assert_eq!(bench.after(1000), framed("3006"));
    bench.expect(APDU, "3004");
    bench.expect("3225 0000", "3008");
    bench.expect("3224 0000", ACTIVATED);
    bench.expect_wait("3225 FFFF");
    assert_eq!(bench.after(100_000_000), []);
    bench.reader.remove(Slot::CONTACTLESS);
    assert_eq!(bench.after(0), framed("0000"));
}

#[test]
fn a_card_that_left_and_came_back_must_be_activated_again() {
    let (mut bench, card) = Bench::with_card();
    bench.reader.remove(Slot::CONTACTLESS);
    bench.reader.present(card.clone(), type_a());
    bench.expect(APDU, "3006");
    bench.expect(APDU, "3004");
    assert_eq!(card.commands.get(), 0);
}

#[test]
fn a_new_command_ends_a_wait_without_its_answer() {
    let mut bench = Bench::new();
    bench.expect_wait("3224 FFFF");
    bench.expect("3221 00", "1002");
    bench.reader.present(Echo::new(), type_a());
    assert_eq!(bench.after(1000), []);
}

#[test]
fn a_card_leaves_at_the_arranged_exchange() {
    for (mishap, acted) in [(Mishap::LeavesBefore, 1), (Mishap::LeavesAfter, 2)] {
        let (mut bench, card) = Bench::with_card();
        bench.reader.insert(Slot::SAM, Echo::new()).unwrap();
        bench.reader.arrange(Slot::CONTACTLESS, 2, mishap);
        bench.expect("3222 0000 10", &format!("0000 01 {T1_ATR}"));
        bench.expect(APDU, ECHOED);
        bench.expect("3226 10 0084000004", ECHOED);
        bench.expect(APDU, "3006");
        bench.expect("3224 0000", "3005");
        assert_eq!(card.commands.get(), acted);
        assert_eq!(bench.reader.take_torn().map(|torn| torn.0), Some(Slot::CONTACTLESS));
    }
}

#[test]
fn a_mute_or_slow_card_times_out_within_half_a_second() {
    let (mut bench, _) = Bench::with_card();
    bench.reader.arrange(Slot::CONTACTLESS, 1, Mishap::FallsMute);
    bench.expect_wait(APDU);
    assert_eq!(bench.after(499), framed("3006"));

    let (mut bench, card) = Bench::with_card();
    bench.reader.receive(&framed(APDU), bench.now);
    let half_a_second_a_command = || Duration::from_millis(500) * card.commands.get();
    assert_eq!(bench.reader.poll(half_a_second_a_command), Some(framed("3006")));
}

#[test]
fn a_failing_card_gets_its_slot_s_status() {
    for (failure, low) in [(LinkError::NoAnswer, "06"), (LinkError::device("disk full"), "07")] {
        for (slot, start, high) in
            [(0x00, "3222 0000 00", "10"), (0x10, "3222 0000 10", "20"), (0xFF, "3224 0000", "30")]
        {
            let mut bench = Bench::new();
            let card = Echo { failure: Some(failure.clone()), ..Echo::new() };
            if let Err(card) = bench.reader.insert(Slot::new(slot).unwrap(), card) {
                bench.reader.present(card, type_a());
            }
            bench.feed(&framed(start));
            bench.expect(&format!("3226 {slot:02X} 0084000004"), &format!("{high}{low}"));
        }
    }
}
