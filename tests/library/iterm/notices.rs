//! A centre that never fetches script notices.

use pboc_core::{Hex, hex, tlv};
use pboc_iterm::{Habit, Identity, Session};
use pboc_proto::bank::{Objects, Request, tags};
use pboc_proto::issuer::Issuer;

use super::commands::two_centres;
use super::{Scene, ask, open};
use crate::scheme::PIN;

const START_LOAD: &str = "7E4000000C00000000000026122008153000";

#[derive(Clone, Copy, PartialEq)]
enum Script {
    Taken,
    /// The issuer declines, with a script that the card refuses.
    Refused,
}

/// The bytes of an answer, without its status word.
fn data(session: &mut Session<'_>, apdu: &str) -> Vec<u8> {
    hex::decode(ask(session, apdu).strip_suffix("9000").unwrap()).unwrap()
}

fn load(scene: &mut Scene, centre: &[Identity], script: Script) {
    scene.terminal.will_type("1,123456");
    let mut session = open(&mut scene.terminal, centre);
    let objects = Objects::parse(&data(&mut session, START_LOAD)[7..]).unwrap();
    let card = Objects::parse(&data(&mut session, "7E40000100")).unwrap().card_number().unwrap();
    let request = Request::new(card, scene.id, objects, Some(PIN.clone()));
    let mut completion = vec![0x00];
    if script == Script::Refused {
        completion.extend(hex::decode("8A023035 720B 8609 841E00000400000000").unwrap());
    } else {
        let answer = scene.host.authorise_bank(&request).unwrap();
        tlv::put(&mut completion, tags::RESPONSE_CODE, b"00");
        completion.extend(answer.data);
    }
    let complete = format!("7E400100{:02X}{}00", completion.len(), Hex(&completion));
    let ended = data(&mut session, &complete);
    assert_eq!(ended[0] == 0, script == Script::Taken);
}

/// Tag 05 of Table D.5.
fn has_advice(scene: &mut Scene) -> bool {
    let answer = hex::decode(&scene.terminal.ask("7E100001")).unwrap();
    tlv::find(&answer[..answer.len() - 2], tlv::Tag(5)).unwrap().unwrap() == b"1"
}

#[test]
fn a_notice_of_success_gives_way_and_one_of_failure_or_doubt_does_not() {
    let (mut scene, a, _) = two_centres();
    load(&mut scene, &a, Script::Taken);
    assert!(!has_advice(&mut scene));
    load(&mut scene, &a, Script::Refused);
    assert!(has_advice(&mut scene));
    // The reversal and the notice of doubt are stored, and the script's result is not.
    scene.terminal.desk.saves_left = Some(2);
    load(&mut scene, &a, Script::Taken);
    scene.terminal.desk.saves_left = None;
    for _ in 0..33 {
        load(&mut scene, &a, Script::Taken);
    }
    assert_eq!(scene.terminal.device.memory().waiting(), 32);

    // Table D.59: the result, and then DF31 with 1x for a failure and 00 for no result.
    for (result, script) in [("01", "DF310511"), ("02", "DF310500")] {
        assert!(has_advice(&mut scene));
        let session = &mut open(&mut scene.terminal, &a);
        let notice = ask(session, "7E46000100");
        assert!(notice.starts_with(result) && notice.contains(script), "{notice}");
        assert_eq!(ask(session, "7E46010100"), "9000");
    }
    assert!(!has_advice(&mut scene));
    assert!(ask(&mut open(&mut scene.terminal, &a), "7E46000100").contains("DF310520"));
}

#[test]
fn notices_of_failure_fill_the_terminal() {
    let (mut scene, a, _) = two_centres();
    scene.terminal.take_up(&[Habit::NoSuccessNotice]);
    load(&mut scene, &a, Script::Taken);
    assert_eq!(scene.terminal.device.memory().waiting(), 0);
    for _ in 0..32 {
        load(&mut scene, &a, Script::Refused);
    }
    assert_eq!(ask(&mut open(&mut scene.terminal, &a), START_LOAD), "6A84");
}
