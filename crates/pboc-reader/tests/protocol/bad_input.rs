//! Noise and broken frames never hang the reader or run half a command.

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::*;

const APDU: &str = "3226 FF 00D6000003 020303";
const ECHOED: &str = "0000 00D6000003 020303 9000";

#[test]
fn frames_may_be_split_or_joined() {
    let two = framed(APDU).repeat(2);
    for size in 1..=two.len() {
        let (mut bench, _) = Bench::with_card();
        let pieces = two.chunks(size).flat_map(|it| [bench.feed(it), bench.after(200)].concat());
        assert_eq!(pieces.collect::<Vec<_>>(), framed(ECHOED).repeat(2), "pieces of {size}");
    }
}

#[test]
fn a_frame_cut_anywhere_or_with_any_bit_flipped_is_dropped_and_the_next_is_answered() {
    let good = framed(APDU);
    let cut = (1..good.len()).map(|length| good[..length].to_vec());
    let flipped = (0..good.len() * 8).map(|bit| {
        let mut frame = good.clone();
        frame[bit / 8] ^= 1 << (bit % 8);
        frame
    });
    for bad in cut.chain(flipped) {
        for pause in [0, 500] {
            let (mut bench, card) = Bench::with_card();
            let early = [bench.feed(&bad), bench.after(pause)].concat();
            let late = [bench.feed(&framed("3221 00")), bench.after(400)].concat();
            assert_eq!((early, late), (vec![], framed("1002")), "{} {pause}", Hex(&bad));
            assert_eq!(card.commands.get(), 0);
        }
    }
}

#[test]
fn the_halves_of_a_frame_do_not_join_across_a_pause() {
    let (mut bench, card) = Bench::with_card();
    let frame = framed(APDU);
    bench.feed(&frame[..6]);
    bench.now += Duration::from_millis(500);
    assert_eq!([bench.feed(&frame[6..]), bench.after(500)].concat(), []);
    assert_eq!(card.commands.get(), 0);
}

#[test]
fn a_frame_s_likeness_inside_a_bad_frame_is_not_run() {
    let carrier = framed(&format!("3226 FF 00D6000009 {} 5555", Hex(&framed("3112"))));
    let end = carrier.len();
    let spoilt = |at: usize| [&carrier[..at], &[!carrier[at]], &carrier[at + 1..]].concat();
    for bad in [spoilt(end - 1), spoilt(end - 2), carrier[..end - 3].to_vec()] {
        let (mut bench, _) = Bench::with_card();
        assert_eq!([bench.feed(&bad), bench.after(500)].concat(), []);
    }
}

#[test]
fn a_frame_has_at_most_512_bytes() {
    let (mut bench, _) = Bench::with_card();
    let apdu = |length: usize| format!("3226 FF {}", "55".repeat(length));
    assert_eq!(framed(&apdu(504)).len(), 512);
    bench.expect(&apdu(503), &format!("0000 {} 9000", "55".repeat(503)));
    bench.expect(&apdu(504), "3007");
    bench.expect_wait(&apdu(505));
    assert_eq!(bench.feed(&[bytes("02 FFFF"), framed("3221 00")].concat()), framed("1002"));
}

#[test]
fn unknown_commands_and_wrong_parameters_get_00_01() {
    let (mut bench, card) = Bench::with_card();
    let commands = "3301, C000 01, 3001, 3111 00, 3113 0064 00, 3114, 3115 05 00000000 00000000, \
        3115 00 0000000A 00000000, 3221 20, 3221 FF, 3222 0000 FF, 3224 00, 3226 FF 00A400, \
        3226 20 00A40000";
    commands.split(',').for_each(|command| bench.expect(command, "0001"));
    assert_eq!(card.commands.get(), 0);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(19), ..Default::default() })]

    #[test]
    fn the_reader_answers_after_any_noise(noise in vec(prop_oneof![0..4u8, any::<u8>()], 0..900)) {
        let mut bench = Bench::new();
        bench.feed(&noise);
        bench.after(500);
        bench.expect("3221 00", "1002");
    }

    #[test]
    fn any_command_gets_one_answer(class in 0x30..0x33u8, code in 0..0x28u8, rest in vec(0..0x12u8, 0..10)) {
        let (mut bench, _) = Bench::with_card();
        let command = framed(&format!("{class:02X}{code:02X}{}", Hex(&rest)));
        let sent = [bench.feed(&command), bench.after(5_000_000)].concat();
        prop_assert_eq!(&framed(&Hex(&sent[3..sent.len() - 2]).to_string()), &sent);
    }
}
