//! The purse's and the deposit's transactions.

use pboc_card::Card;
use pboc_core::Amount;
use pboc_proto::chip::{Chip, Moment};

use crate::bench::{SELECT, chip, play, play_unchanged, purse};

const PIN: &str = "00200000 02 1234";
pub(crate) const LOAD_PURSE: &str = "
    00200000 02 1234
    80500002 0B 01 00000010 TERMINAL 10      > 00000000 0000 01 00 RANDOM 0D39ADBB 9000
    80520000 0B TIME 097E98FE 04             > A802863E 9000
";
const LOAD_DEPOSIT: &str = "
    00200000 02 1234
    80500001 0B 01 00001000 TERMINAL 10      > 00000000 0000 01 00 RANDOM B9A500A1 9000
    80520000 0B TIME 569EF680 04             > F2760035 9000
";
const INITIALIZE: &str =
    "80500102 0B 01 00000001 TERMINAL 0F > 00000010 0000 000000 01 00 RANDOM 9000";
const DEBIT: &str = "80540100 0F 00000007 TIME FF6E242B 08";
const PAID: &str = "8FDE3ADD F96F150E 9000";

fn loaded(chip: Chip, load: &str) -> Card {
    let mut card = purse(chip);
    play(&mut card, load);
    play(&mut card, SELECT);
    card
}

#[test]
fn a_purse_purchase_needs_no_pin_and_runs_once() {
    play(
        &mut loaded(Chip::default(), LOAD_PURSE),
        &format!(
            "
        {INITIALIZE}
        805C0002 04              > 00000010 9000
        805A0006 02 0001 08      > 9406             # enquiries leave the state alone
        {DEBIT}                  > {PAID}
        {DEBIT}                  > 6901
        805C0002 04              > 0000000F 9000
        00B201C4 00              > 0001 000000 00000001 06 TERMINAL TIME 9000
        00B202C4 00              > 0001 000000 00000010 02 TERMINAL TIME 9000
        80500102 0B 01 00000001 TERMINAL 0F  > 0000000F 0001 000000 01 00 RANDOM 9000
        {DEBIT}                  > 9302             # a replay meets a new counter
    "
        ),
    );
}

#[test]
fn the_state_machine_returns_to_idle() {
    let mut card = loaded(Chip::default(), LOAD_PURSE);
    let interruptions = [
        "80540100 0F 00000007 TIME FF6E242C 08 > 9302",
        "80520000 0B TIME 097E98FE 04 > 6901",
        "80540300 0B TIME 097E98FE 04 > 6901",
        "80580000 0E 000000 TIME 097E98FE 04 > 6901",
        "80DC01D0 01 00 > 6901",
        "80500102 0B 01 00000011 TERMINAL 0F > 9401",
        "80500102 0B 02 00000001 TERMINAL 0F > 9403",
        "00B09900 00 > 6A82",
        SELECT,
    ];
    for interruption in interruptions {
        play_unchanged(&mut card, &format!("{INITIALIZE} \n {interruption} \n {DEBIT} > 6901"));
    }
    play_unchanged(&mut card, &format!("{INITIALIZE} \n reset \n {DEBIT} > 6901"));
}

#[test]
fn loads_and_everything_on_the_deposit_need_the_pin() {
    let mut card = purse(Chip::default());
    for parameters in ["0001", "0002", "0101", "0201", "0501"] {
        play_unchanged(&mut card, &format!("8050{parameters} 0B 01 00000000 TERMINAL > 6982"));
    }
    play_unchanged(&mut card, "80500401 07 01 TERMINAL > 6982 \n 805C0001 04 > 6982");

    let mut card = purse(chip(|chip| chip.pin_per_transaction = true));
    play(&mut card, &format!("{LOAD_DEPOSIT} \n 805C0001 04 > 6982"));
}

#[test]
fn deposit_purchase_and_cash_withdrawal() {
    for (p1, kind, mac1, tac) in
        [("01", "05", "CA7E3E4A", "8008F3C8"), ("02", "04", "E175EFFB", "F416CD77")]
    {
        play(
            &mut loaded(Chip::default(), LOAD_DEPOSIT),
            &format!(
                "
            {PIN}
            8050{p1}01 0B 01 00000100 TERMINAL 0F    > 00001000 0000 000000 01 00 RANDOM 9000
            80540100 0F 00000007 TIME {mac1} 08      > {tac} 0D559A19 9000
            805A00{kind} 02 0001 08                  > 0D559A19 {tac} 9000
            805C0001 04                              > 00000F00 9000
            805C0002 04                              > 00000000 9000
        "
            ),
        );
    }
}

#[test]
fn an_unload_is_proved_by_mac3() {
    play(
        &mut loaded(Chip::default(), LOAD_DEPOSIT),
        &format!(
            "
        {PIN}
        80500501 0B 01 00001001 TERMINAL 10  > 9401
        80500501 0B 01 00000100 TERMINAL 10  > 00001000 0001 01 00 RANDOM 7C203CEE 9000
        80520000 0B TIME E0CE2B17 04         > 6901
        80500501 0B 01 00000100 TERMINAL 10  > 00001000 0001 01 00 RANDOM 7C203CEE 9000
        80540300 0B TIME E0CE2B17 04         > 75157B47 9000
        805A0003 02 0002 08                  > 75157B47 00000000 9000
        805C0001 04                          > 00000F00 9000
    "
        ),
    );
}

#[test]
fn the_overdraw_limit_is_part_of_the_balance_and_cannot_be_cut_below_the_debt() {
    let mut card = loaded(chip(|chip| chip.transit_balances = true), LOAD_DEPOSIT);
    play(
        &mut card,
        &format!(
            "
        {PIN}
        80500401 07 01 TERMINAL 13               > 00001000 0001 000000 01 00 RANDOM F991CB21 9000
        80580000 0E 000200 TIME 72695036 04      > 2C0F8FC9 9000
        80500101 0B 01 00001200 TERMINAL 0F      > 00001200 0000 000200 01 00 RANDOM 9000
        80540100 0F 00000007 TIME FB6577C7 08    > 36E78023 C8E7D73D 9000
        805C0101 04                              > 00000200 9000
        805C0201 04                              > 00000200 9000
        805C0301 04                              > 00000000 9000
    "
        ),
    );
    let started = card
        .respond(&crate::bench::bytes("80500401 07 01 TERMINAL 13"), &mut |out: &mut [u8]| {
            out.copy_from_slice(&crate::bench::bytes("RANDOM"))
        });
    assert!(started.ends_with(&[0x90, 0x00]));
    play_unchanged(&mut card, "80580000 0E 000000 TIME FB259214 04 > 9401");
}

#[test]
fn the_log_and_the_proof_count_before_or_after() {
    for (moment, shown, other) in
        [(Moment::After, "0001", "0000"), (Moment::Before, "0000", "0001")]
    {
        let mut card =
            purse(chip(|chip| (chip.log_counter, chip.proof_counter) = (moment, moment)));
        play(
            &mut card,
            &format!(
                "
            {LOAD_PURSE}
            805A0002 02 {shown} 08   > 00000000 A802863E 9000
            {INITIALIZE}
            {DEBIT}                  > {PAID}
            reset
            {SELECT}
            805A0006 02 {shown} 08   > F96F150E 8FDE3ADD 9000
            805A0006 02 {other} 08   > 9406
            805A0002 02 {shown} 08   > 9406
            00B201C4 00              > {shown} 000000 00000001 06 TERMINAL TIME 9000
        "
            ),
        );
    }
}

#[test]
fn a_load_stops_at_the_ceiling() {
    let mut card = loaded(chip(|chip| chip.purse_ceiling = Amount::from_fen(0x10)), LOAD_PURSE);
    play_unchanged(&mut card, &format!("{PIN} \n 80500002 0B 01 00000001 TERMINAL 10 > 6985"));
    let mut card = loaded(Chip::default(), LOAD_PURSE);
    play_unchanged(&mut card, &format!("{PIN} \n 80500002 0B 01 FFFFFFF0 TERMINAL 10 > 6985"));
}

#[test]
fn a_composite_purchase_writes_its_records_with_the_debit_or_not_at_all() {
    let initialize = "80500302 0B 01 00000001 TERMINAL 0F > 00000010 0000 000000 01 00 RANDOM 9000";
    let debit = "80540100 0F 00000007 TIME 84CED73C 08";
    let mut card = loaded(Chip::default(), LOAD_PURSE);
    let refused = [
        &format!("{debit} > 6901"),
        "80DC02D0 05 020300CCCC > 9407",
        "80DC03D0 05 030300CCCC > 6A83",
        "80DC01D0 06 010400CCCCCC > 6A84",
        "80DC01C8 05 010300CCCC > 6A82",
        "80DC01C4 05 010300CCCC > 6982",
        "80DC01D0 05 010300CCCC \n 80540100 0F 00000007 TIME 84CED73D 08 > 9302",
    ];
    for steps in refused {
        play_unchanged(&mut card, &format!("{initialize} \n {steps}"));
    }
    play(
        &mut card,
        &format!(
            "
        {initialize}
        80DC01D0 04 010300CC
        80DC00F0 02 DDDD
        00B201D4 00              > 010300AAAA 9000
        {debit}                  > 2AE1CE48 F96F150E 9000
        00B201D4 00              > 010300CC00 9000
        00B201F4 00              > DDDD 9000
        00B201C4 00              > 0001 000000 00000001 09 TERMINAL TIME 9000
    "
        ),
    );
}

#[test]
fn an_sm4_purse() {
    play(
        &mut Card::blank(Chip::default()),
        "
        800E0000
        80E00000 07 3F 0100 01 F0 FFFF
        80D40101 15 3F F0 F0 0104 5A9F65876227746D95606233700543A9
        80D40101 15 3E F0 F0 0104 5A9F65876227746D95606233700543A9
        80D40100 15 34 F0 F0 0104 3434343434343434 HALF
        80D40100 15 36 F0 F0 0433 3636363636363636 HALF
        80D40102 0D 3E F0 F0 0104 HALF           > 6700
        80E00002 07 2F 0208 F0 00 FF18
        80500002 0B 01 00000010 TERMINAL 10      > 00000000 0000 01 04 RANDOM 77076D10 9000
        80520000 0B TIME 4B769FBB 04             > 72130572 9000
        80500102 0B 01 00000001 TERMINAL 0F      > 00000010 0000 000000 01 04 RANDOM 9000
        80540100 0F 00000000 TIME 273C892F 08    > 4F045029 EA20F5DE 9000
        challenge
        841E0000 04 9E9FF44D
    ",
    );
}
