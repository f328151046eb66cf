//! The CA, personalisation, and changes from the centre.

use pboc_core::{Explain, Hex, Lang, SeededRandom, Status};
use pboc_crypto::Cipher;
use pboc_host::{CaLevel, Centre, Ending};
use pboc_iterm::pki::{Certificate, Role};
use pboc_iterm::{
    CentreError, Change, Device, Dialect, Instruction, Memory, Order, Place, SoftModule, Suite,
};

use super::{LOAD, PAY, Scene, ask, open, outside_centre, outsider};
use crate::scheme::{NOW, host};

#[test]
fn an_expired_or_revoked_terminal_is_refused() {
    let mut scene = Scene::new(Suite::Sm2);
    let in_2037 =
        scene.host.clone().with_clock(|| NOW.date().plus_years(11).unwrap().at(0, 0, 0).unwrap());
    let later = Centre::new(in_2037, Centre::DEFAULT_NAME, Dialect::default()).unwrap();
    assert!(later.serve(Order::Ecash, &mut scene.terminal).explain(Lang::En).contains("expired"));

    let own = scene
        .host
        .certificates()
        .unwrap()
        .into_iter()
        .find(|issued| issued.terminal == Some(scene.id));
    scene.host.revoke_certificate(own.unwrap().certificate.serial()).unwrap();
    let visit = scene.visit(PAY);
    assert!(
        visit.outcome == Ending::Declined && visit.explain(Lang::En).contains("revoked"),
        "{visit:?}"
    );
    assert_eq!(scene.terminal.ask("7E10000001"), "1B9000");
}

#[test]
fn a_centre_s_new_pin_certificate_reaches_the_terminal_at_its_next_visit() {
    let mut scene = Scene::new(Suite::Sm2);
    let pin = |scene: &Scene| {
        scene.host.centre_pin_certificate(Centre::DEFAULT_NAME, Cipher::Sm4).unwrap()
    };
    scene.host.revoke_certificate(pin(&scene).serial()).unwrap();
    scene.centre =
        Centre::new(scene.host.clone(), Centre::DEFAULT_NAME, Dialect::default()).unwrap();
    // More often than the card has PIN tries.
    for _ in 0..4 {
        assert!(scene.visit(LOAD).explain(Lang::En).contains("PIN certificate"));
    }
    let other = outsider(&scene.host, "B", Role::Pin, CaLevel::Second, 30).certificate;
    let third = outsider(&scene.host, "C", Role::Pin, CaLevel::First, 31).certificate;
    let second = scene.host.root_certificate(Cipher::Sm4, CaLevel::Second).unwrap();
    let changes = [
        (Change::Update(pin(&scene)), 0x9000),
        (Change::Delete(Place::SecondRoot), 0x9000),
        (Change::Add(other.clone()), 0x6988),
        (Change::Add(second), 0x9000),
        (Change::Add(other), 0x9000),
        (Change::Add(third), 0x6A84),
        (Change::Parameters(b"\x9F\x4E\x02OK".into()), 0x9000),
    ];
    changes.iter().for_each(|(change, _)| {
        scene.host.queue_change(scene.id, Centre::DEFAULT_NAME, change).unwrap()
    });
    scene.approves(LOAD);
    let answers: Vec<_> = scene
        .host
        .queued_changes(scene.id)
        .unwrap()
        .into_iter()
        .map(|queued| queued.status)
        .collect();
    assert_eq!(answers, changes.map(|(_, status)| Some(Status(status))));
    assert_eq!(scene.settled("rotated"), [100, 0]);
}

#[test]
fn a_failed_or_unfinished_update_leaves_the_old_certificate() {
    let mut scene = Scene::new(Suite::Sm2);
    let (centre, before) =
        (outside_centre(&scene.host, "A", 10), scene.terminal.device.memory().clone());
    let foreign = outside_centre(&host(), "A", 10)[0].pin.certificate.clone();
    let (new, channel) = (
        Hex(centre[0].pin.certificate.der()).to_string(),
        Hex(centre[0].channel.certificate.der()).to_string(),
    );
    scene.terminal.desk.saves_left = Some(0);
    let mut session = open(&mut scene.terminal, &centre);
    let mut upload = |der: &str| -> Vec<_> {
        let pieces = der.as_bytes().chunks(480).map(|piece| str::from_utf8(piece).unwrap());
        (0x4000..)
            .step_by(240)
            .zip(pieces)
            .map(|(at, piece)| {
                ask(&mut session, &format!("7E21{at:04X}{:02X}{piece}", piece.len() / 2))
            })
            .collect()
    };
    assert_eq!(upload(&new[..480]), ["9000"]);
    assert_eq!(upload(&channel), ["9000", "6988"]);
    assert_eq!(upload(&format!("{new}00")), ["9000", "6700"]);
    assert_eq!(upload("30821001"), ["6A84"]);
    assert_eq!(upload("3003020100"), ["6A80"]);
    assert_eq!(upload(&new), ["9000", "6581"]);
    assert_eq!(
        [ask(&mut session, "7E2140F00100"), ask(&mut session, "7E22400002AAAA")],
        ["6A86", "6A80"]
    );
    assert!(matches!(
        session.change(&Change::Update(foreign)),
        Err(CentreError::Refused(_, Status(0x6988)))
    ));
    assert_eq!(*scene.terminal.device.memory(), before);

    // A chain of records, and a certificate in the handshake, end at their limits.
    let answers = |terminal: &mut super::Terminal, command: String, count| {
        (0..count).map(|_| terminal.ask(&command)).collect::<Vec<_>>()
    };
    assert_eq!(
        answers(&mut scene.terminal, format!("7F2B0001F0{}", "00".repeat(240)), 6)[3..],
        ["9000", "6700", "6985"]
    );
    scene.terminal.ask("7E25000021");
    scene.terminal.ask("7E26000103800030");
    assert_eq!(
        answers(&mut scene.terminal, format!("7E260001F2{}", "00".repeat(242)), 19)[16..],
        ["9000", "6700", "6985"]
    );
}

#[test]
fn personalisation_takes_only_the_terminal_s_own_certificate_and_happens_once() {
    let (host, data) = (host(), "12345678000000000000042".parse().unwrap());
    let [centre] = outside_centre(&host, "A", 10);
    let mut device =
        Device::new(SoftModule::new(None, SeededRandom::new(8)), Memory::blank(Dialect::default()));
    let mut personalise = |data, own: &Certificate| {
        let others = [centre.root.clone(), centre.pin.certificate.clone()];
        pboc_iterm::personalise::<CentreError>(
            &mut device.on_bench(),
            data,
            Suite::Sm2,
            &others,
            |_| Ok(own.clone()),
        )
        .unwrap_err()
    };
    let wrong = personalise(data, &centre.channel.certificate);
    assert!(matches!(
        wrong,
        CentreError::Refused(Instruction::InstallTerminalCertificate { .. }, Status(0x6988))
    ));
    let again = personalise("12345678000000000000043".parse().unwrap(), &centre.root);
    assert_eq!(again, CentreError::Refused(Instruction::WriteTerminalData, Status(0x6985)));

    let mut scene = Scene::new(Suite::Sm2);
    let refusal = scene
        .host
        .issue_iterm(&mut scene.terminal, &pboc_host::NewIterm::new(Suite::Sm2))
        .unwrap_err();
    assert!(
        refusal.to_string().contains("6986") && scene.host.terminals().unwrap().len() == 1,
        "{refusal}"
    );
}

#[test]
fn a_centre_leaves_the_other_s_certificate_and_records_within_reach() {
    let (mut scene, a, b) = super::commands::two_centres();
    scene.terminal.will_type("123456");
    assert!(ask(&mut open(&mut scene.terminal, &a), super::commands::PURCHASE).starts_with("02"));

    // The second delete is what a lost answer brings.
    let mut session = open(&mut scene.terminal, &b);
    let renewed = Change::Update(b[0].pin.certificate.clone());
    for change in [Change::Delete(Place::Pin), Change::Delete(Place::Pin), renewed] {
        session.change(&change).unwrap();
    }
    assert!(matches!(
        session.change(&Change::Delete(Place::Root)),
        Err(CentreError::Refused(_, Status(0x6985)))
    ));
    for centre in [&a, &b] {
        let session = &mut open(&mut scene.terminal, centre);
        let hash = Hex(&pboc_crypto::sm3(&[centre[0].pin.certificate.der()])).to_string();
        assert_eq!(
            [ask(session, "7E230103"), ask(session, "7E24000020")],
            ["6120".into(), hash + "9000"]
        );
    }
    let foreign = host().root_certificate(Cipher::Sm4, CaLevel::First).unwrap();
    assert!(scene.host.queue_change(scene.id, "B", &Change::Update(foreign)).is_err());
}
