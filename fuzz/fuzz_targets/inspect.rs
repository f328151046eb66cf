//! Reading a card and testing its conformance, when the card lies.

#![no_main]

use std::sync::LazyLock;

use pboc_core::{Explain, Lang};
use pboc_fuzz::{NOW, Plan, STOCK, Stock, explained, pin, reached};
use pboc_inspect::{Privacy, Risk, Suite, read_card};

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&STOCK), |input: &[u8]| {
    let Some((&[choice, mode], input)) = input.split_first_chunk() else { return };
    let (stock, plan) = (Stock::chosen(choice), Plan::new(input));
    let mut card = plan.on(if mode & 1 == 0 { stock.card.clone() } else { stock.psam.clone() });
    let lang = if mode & 2 == 0 { Lang::En } else { Lang::Zh };
    if mode >= 0xC0 {
        let mut suite = Suite::new(NOW, lang);
        (suite.allowed, suite.pin) = (vec![Risk::Spend, Risk::Tries], Some(pin().clone()));
        return explained(suite.run(&mut card)).map_or((), |_| reached("a report"));
    }
    let privacy = if mode & 4 == 0 { Privacy::Masked } else { Privacy::Revealed };
    if let Some(contents) = explained(read_card(&mut card, privacy, lang)) {
        reached("the contents");
        assert!(!contents.explain(lang).contains(|c: char| c.is_control() && c != '\n'));
    }
});
