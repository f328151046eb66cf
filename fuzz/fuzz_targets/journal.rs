//! A journal with right checksums is refused, or a terminal can settle it and open it again.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::Corpus;
use pboc_fuzz::{NOW, STOCK, Stock, close_day, explained, file_of, reached, with_checksums};
use pboc_io::open_journal;
use pboc_proto::Serial;
use pboc_terminal::{Psam, Terminal};

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&STOCK), |input: &[u8]| -> Corpus {
    explained(open_journal(file_of(input).path()));
    let file = file_of(&with_checksums(input));
    let Some(mut journal) = explained(open_journal(file.path())) else { return Corpus::Reject };
    reached("the events");
    journal.pending().iter().chain(journal.undelivered()).for_each(|item| _ = item.receipt());
    // The card that the oldest torn transaction waits for.
    let stock = Stock::chosen(match journal.pending().first() {
        Some(item) if item.receipt().wallet.is_some() => 3,
        Some(item) if item.card().serial != Serial::from_digits("1").unwrap() => 4,
        _ => 0,
    });
    let (mut psam, mut host) = (Psam::open(stock.psam.clone()).unwrap(), stock.host());
    let terminal = Terminal::new(psam.terminal(), &mut journal, &|| NOW);
    close_day(&mut terminal.with_psam(&mut psam).with_issuer(&mut host), &mut stock.card.clone());
    assert!(host.audit().unwrap().balanced);
    let undelivered = journal.undelivered().count();
    drop(journal);
    assert_eq!(open_journal(file.path()).unwrap().undelivered().count(), undelivered);
    Corpus::Keep
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    pboc_fuzz::mutate_text(data, size, most, seed)
});
