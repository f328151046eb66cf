//! The centre in both suites, with a terminal that lies in the handshake or inside the channel.

#![no_main]

use std::sync::LazyLock;

use pboc_fuzz::{Inside, ORDERS, Plan, Rogue, SCENES, explained, reached, transact};
use pboc_iterm::{Change, Place};

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&SCENES), |input: &[u8]| {
    let Some((&[choice, order], input)) = input.split_first_chunk() else { return };
    let (scene, plan) = (&SCENES[usize::from(choice % 2)], Plan::new(input));
    // The RSA centre's certificate has SHA-256, which a strict terminal refuses.
    let mut terminal = if choice & 5 == 4 { scene.strict_terminal() } else { scene.terminal() };
    if choice & 2 == 0 {
        let opened = scene.open(&mut plan.on(terminal)).is_some();
        return reached(if opened { "an open channel" } else { "a refused handshake" });
    }
    let mut rogue = Rogue::new(scene, plan.on(Inside(scene.open(&mut terminal).unwrap())));
    let mut session = scene.open(&mut rogue).unwrap();
    let Some(&order) = ORDERS.get(usize::from(order % 5)) else {
        return [Place::SecondRoot, Place::Pin]
            .into_iter()
            .for_each(|place| _ = explained(session.change(&Change::Delete(place))));
    };
    let host = scene.stock.host();
    if transact(&mut session, order, &host).is_some() {
        reached("an approval");
    }
    assert!(host.audit().unwrap().balanced);
});
