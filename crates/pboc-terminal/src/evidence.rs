//! Deciding from what a card shows whether a torn transaction ran. It never guesses.
//!
//! Three things make this hard. Cards differ on whether the log holds the counter from before or
//! after a transaction. The counter may have been used at another terminal. And a real card writes
//! its log after its balance, so the newest transaction can be missing from the log.

use alloc::vec::Vec;

use pboc_core::Amount;
use pboc_proto::purse::LogRecord;
use pboc_proto::{Counter, TransactionType};

use crate::Receipt;

/// The fewest records that a log holds before it drops its oldest.
const LOG_CAPACITY: usize = 10;

/// What a card shows now. Each part is `None` where the card would not tell.
pub(crate) struct Evidence {
    /// The counter that the torn transaction would have moved.
    pub(crate) counter: Option<Counter>,
    pub(crate) balance: Option<Amount>,
    /// Newest first.
    pub(crate) log: Option<Vec<LogRecord>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    NeverRan,
    /// `latest`: no transaction of its type has followed, so a proof of that type is its own.
    Ran {
        latest: bool,
    },
    Unclear,
}

impl Evidence {
    /// `before` is the balance that the transaction started from, and `shares_counter` tells which
    /// types of transaction move the same counter.
    pub(crate) fn judge(
        &self,
        torn: &Receipt,
        before: Amount,
        shares_counter: impl Fn(TransactionType) -> bool,
    ) -> Finding {
        match self.counter {
            Some(now) if now == torn.counter => return Finding::NeverRan,
            // A counter never goes back: this is a copy of the card, or a restored image.
            Some(now) if now < torn.counter => return Finding::Unclear,
            _ => {}
        }
        let Some(log) = &self.log else { return Finding::Unclear };
        let family = || log.iter().filter(|record| shares_counter(record.kind));
        let logged =
            |counter: Option<Counter>| family().find(|record| Some(record.counter) == counter);
        let is_ours = |record: &LogRecord| {
            (record.kind, record.amount, record.terminal, Some(record.at))
                == (torn.kind, torn.amount, torn.terminal, torn.at)
        };
        let ran = |ours| Finding::Ran {
            latest: log.iter().find(|record| record.kind == torn.kind) == Some(ours),
        };

        let logs_counter_after =
            self.counter.is_some() && family().next().map(|newest| newest.counter) == self.counter;
        let moved = self.balance == Some(torn.balance);
        let unmoved = self.balance == Some(before) && !moved;
        let reaches_back =
            log.len() < LOG_CAPACITY || family().any(|record| record.counter <= torn.counter);

        match (logged(Some(torn.counter)), logged(torn.counter.next())) {
            (_, Some(next)) if is_ours(next) => ran(next),
            (_, Some(_)) if logs_counter_after => Finding::NeverRan,
            // If the card logs the counter from after, this record is the transaction before ours,
            // which can have the same amount and second. The counter or the balance rules that out.
            (Some(same), _) if is_ours(same) && self.counter.is_some() => ran(same),
            (Some(same), _)
                if is_ours(same)
                    && log.first() == Some(same)
                    && moved
                    && before != torn.balance =>
            {
                ran(same)
            }
            (Some(same), _) if is_ours(same) && log.first() != Some(same) => Finding::Unclear,
            // Whichever way the card counts, one of these two used our counter.
            (Some(_), Some(_)) => Finding::NeverRan,
            // Ours may be the one that the log lacks, but then the balance would show it.
            (Some(same), None) if log.first() == Some(same) && self.balance.is_some() && !moved => {
                Finding::NeverRan
            }
            (_, None) if self.counter.is_none() && unmoved && reaches_back => Finding::NeverRan,
            _ => Finding::Unclear,
        }
    }
}

#[cfg(test)]
mod tests {
    use pboc_core::DateTime;
    use pboc_proto::{Limit, Serial, TerminalId};

    use super::{Finding::*, *};

    const OURS: TerminalId = TerminalId([1; 6]);
    const THEIRS: TerminalId = TerminalId([2; 6]);
    const AT: DateTime = DateTime([0x20, 0x26, 0x12, 0x20, 0x08, 0x15, 0x30]);
    const FARE: Amount = Amount::from_fen(2);

    /// Judges a fare of 2 from a balance of 10 at counter 5. Every logged fare has the same time.
    fn judge(counter: Option<u16>, balance: u32, log: &[(u16, TerminalId)]) -> Finding {
        let kind = TransactionType(0x06);
        let record = |&(counter, terminal)| LogRecord {
            counter: Counter(counter),
            limit: Limit::ZERO,
            amount: FARE,
            kind,
            terminal,
            at: AT,
        };
        let torn = Receipt {
            serial: Serial::default(),
            wallet: None,
            unit: Default::default(),
            trace: None,
            kind,
            amount: FARE,
            balance: Amount::from_fen(8),
            counter: Counter(5),
            terminal: OURS,
            terminal_counter: None,
            at: Some(AT),
            tac: None,
            verified: false,
            recovered: false,
        };
        let (balance, log) =
            (Some(Amount::from_fen(balance)), Some(log.iter().map(record).collect()));
        Evidence { counter: counter.map(Counter), balance, log }.judge(
            &torn,
            Amount::from_fen(10),
            |_| true,
        )
    }

    #[test]
    fn a_log_that_counts_after() {
        assert_eq!(judge(Some(6), 8, &[(6, OURS), (5, THEIRS)]), Ran { latest: true });
        assert_eq!(judge(Some(7), 6, &[(7, THEIRS), (6, OURS)]), Ran { latest: false });
        assert_eq!(judge(Some(6), 8, &[(6, THEIRS), (5, THEIRS)]), NeverRan);
    }

    #[test]
    fn a_log_that_counts_before() {
        assert_eq!(judge(Some(6), 8, &[(5, OURS), (4, THEIRS)]), Ran { latest: true });
        assert_eq!(judge(Some(7), 6, &[(6, THEIRS), (5, OURS)]), Ran { latest: false });
        assert_eq!(judge(Some(7), 6, &[(6, THEIRS), (5, THEIRS)]), NeverRan);
    }

    #[test]
    fn our_previous_fare_in_the_same_second_is_not_taken_for_this_one() {
        assert_eq!(judge(Some(5), 10, &[(5, OURS)]), NeverRan);
        assert_eq!(judge(None, 10, &[(5, OURS)]), NeverRan);
        assert_eq!(judge(Some(6), 8, &[(6, THEIRS), (5, OURS)]), NeverRan);
    }

    #[test]
    fn a_debit_whose_log_record_was_lost_is_not_taken_for_none() {
        assert_eq!(judge(Some(6), 8, &[(5, THEIRS)]), Unclear);
        assert_eq!(judge(None, 8, &[(5, THEIRS)]), Unclear);
    }

    #[test]
    fn a_log_that_has_moved_on_or_a_counter_that_went_back_shows_nothing() {
        let later: Vec<_> = (11..=20).rev().map(|counter| (counter, THEIRS)).collect();
        assert_eq!(judge(Some(20), 10, &later), Unclear);
        assert_eq!(judge(None, 10, &later), Unclear);
        assert_eq!(judge(Some(4), 12, &[]), Unclear);
    }
}
