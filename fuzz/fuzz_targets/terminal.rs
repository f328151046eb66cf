//! The terminal's flows for the purse, E-Card Pass and bank cards, with a card and a PSAM that lie.

#![no_main]

use std::sync::LazyLock;

use pboc_fuzz::{NOW, Plan, STOCK, Stock, close_day, explained, reached};
use pboc_terminal::{Journal, Outcome, Psam, Terminal};

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&STOCK), |input: &[u8]| {
    let Some((&[choice, first, second], input)) = input.split_first_chunk() else { return };
    let (stock, plan) = (Stock::chosen(choice), Plan::new(input));
    let Some(mut psam) = explained(Psam::open(plan.on(stock.psam.clone()))) else { return };
    let (mut card, mut journal) = (plan.on(stock.card.clone()), Journal::in_memory());
    // A new ledger takes longer than the taps do.
    let mut host = (choice >= 0xC0).then(|| stock.host());
    let mut terminal = Terminal::new(psam.terminal(), &mut journal, &|| NOW).with_psam(&mut psam);
    if let Some(host) = &mut host {
        terminal = terminal.with_issuer(host);
    }
    for tap in [first, second] {
        match stock.tap(tap, &mut terminal, &mut card) {
            Outcome::Approved(receipt) if receipt.recovered => reached("a recovered transaction"),
            Outcome::Approved(_) => reached("an approval"),
            Outcome::Alarm(_) => reached("an alarm"),
            Outcome::Declined(why) => _ = explained::<()>(Err(why)),
            Outcome::Failed(why) | Outcome::Unknown(why) => _ = explained::<()>(Err(why)),
        }
    }
    close_day(&mut terminal, &mut card);
    assert!(host.is_none_or(|host| host.audit().unwrap().balanced));
});
