//! Deciding from what a card shows whether a torn transaction ran. It never guesses.
//!
//! Three things make this hard. Cards differ on whether the log holds the counter from before or
//! after a transaction. The counter may have been used at another terminal. And a real card writes
//! its log after its balance, so the newest transaction can be missing from the log.

use alloc::vec::Vec;

use pboc_core::Amount;
use pboc_proto::purse::{LogRecord, Transaction};
use pboc_proto::{Counter, TransactionType, ecard};

use crate::Receipt;

/// What a card shows now. Each part is `None` where the card would not tell.
pub(crate) struct Evidence {
    /// The counter that the torn transaction would have moved.
    pub(crate) counter: Option<Counter>,
    pub(crate) balance: Option<Amount>,
    /// Newest first.
    pub(crate) log: Option<Vec<LogRecord>>,
}

/// What the evidence says of a torn transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    NeverRan,
    /// `latest`: no transaction of its type has followed, so a proof of that type is its own.
    Ran {
        latest: bool,
    },
    Unclear,
}

/// How the card's balance compares with that of the torn transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Balance {
    /// The card would not tell.
    Unknown,
    /// The transaction would have left the balance as it was, so this one shows nothing.
    AsBeforeAndAfter,
    AsBefore,
    AsAfter,
    /// Some other transaction has changed it.
    Other,
}

/// A card's log, as it bears on one counter.
struct Log<'a> {
    /// Newest first.
    all: &'a [LogRecord],
    /// The records whose type moves that counter, newest first.
    of_counter: Vec<&'a LogRecord>,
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
        if self.counter == Some(torn.counter) {
            return Finding::NeverRan;
        }
        // A counter never goes back: this is a copy of the card, or a restored image.
        if self.counter.is_some_and(|now| now < torn.counter) {
            return Finding::Unclear;
        }
        let Some(all) = &self.log else { return Finding::Unclear };
        let of_counter = all.iter().filter(|record| shares_counter(record.kind)).collect();
        let log = Log { all, of_counter };
        self.judge_by_log(torn, &log, before)
    }

    /// Whether the balance is what `torn` would have left, and no longer `before`.
    pub(crate) fn has_moved_by(&self, torn: &Receipt, before: Amount) -> bool {
        Balance::compare(self.balance, before, torn.balance) == Balance::AsAfter
    }

    /// The torn transaction's record is under its counter or under the next, by the card's habit.
    fn judge_by_log(&self, torn: &Receipt, log: &Log<'_>, before: Amount) -> Finding {
        let balance = Balance::compare(self.balance, before, torn.balance);
        let under_same = log.under(torn.counter);
        let under_next = torn.counter.next().and_then(|next| log.under(next));

        if let Some(record) = under_next {
            if describes(record, torn) {
                return log.ran(record);
            }
            // This card would have filed ours there, so another transaction used our counter.
            if self.counter.is_some_and(|now| log.counts_after(now)) {
                return Finding::NeverRan;
            }
        }

        // On a card that logs the counter from after, this record is of the transaction before
        // ours, which can have the same amount and second. So more must show that the card moved on.
        if let Some(record) = under_same
            && describes(record, torn)
        {
            let counter_has_moved = self.counter.is_some();
            if counter_has_moved {
                return log.ran(record);
            }
            if !log.is_newest(record) {
                return Finding::Unclear;
            }
            if balance == Balance::AsAfter {
                return log.ran(record);
            }
        }

        // Whichever way the card counts, one of these two used our counter.
        if under_same.is_some() && under_next.is_some() {
            return Finding::NeverRan;
        }
        if under_next.is_some() {
            return Finding::Unclear;
        }

        // Ours may be missing from the log. The record under our counter is then of the transaction
        // before it, unless that one record explains both the counter and the balance.
        let is_one_since = self.counter.is_none() || self.counter == torn.counter.next();
        if let Some(record) = under_same
            && log.is_newest(record)
            && is_one_since
            && matches!(balance, Balance::AsBefore | Balance::Other)
            && self.balance == balance_after(record, before)
        {
            return Finding::NeverRan;
        }
        // With no counter to go by, it takes both an unchanged balance and a log with no gap.
        if self.counter.is_none() && balance == Balance::AsBefore && log.reaches(torn) {
            return Finding::NeverRan;
        }
        Finding::Unclear
    }
}

impl Balance {
    fn compare(now: Option<Amount>, before: Amount, after: Amount) -> Self {
        let Some(now) = now else { return Self::Unknown };
        match (now == before, now == after) {
            (true, true) => Self::AsBeforeAndAfter,
            (true, false) => Self::AsBefore,
            (false, true) => Self::AsAfter,
            (false, false) => Self::Other,
        }
    }
}

impl Log<'_> {
    fn under(&self, counter: Counter) -> Option<&LogRecord> {
        self.of_counter.iter().copied().find(|record| record.counter == counter)
    }

    fn is_newest(&self, record: &LogRecord) -> bool {
        self.all.first() == Some(record)
    }

    /// Whether the card is seen to log the counter from after each transaction.
    fn counts_after(&self, counter_now: Counter) -> bool {
        self.of_counter.first().is_some_and(|newest| newest.counter == counter_now)
    }

    /// Whether the log is seen to hold transactions of the torn one's type, from its counter on. A
    /// short or empty log proves nothing: a card may keep them in another file, or in none.
    fn reaches(&self, torn: &Receipt) -> bool {
        self.of_counter
            .iter()
            .any(|record| record.kind == torn.kind && record.counter <= torn.counter)
    }

    /// The finding for a transaction that has this record.
    fn ran(&self, ours: &LogRecord) -> Finding {
        let newest_of_type = self.all.iter().find(|record| record.kind == ours.kind);
        Finding::Ran { latest: newest_of_type == Some(ours) }
    }
}

/// What the transaction in this record would have made of a balance.
fn balance_after(record: &LogRecord, before: Amount) -> Option<Amount> {
    let is_load = matches!(Transaction::from_code(record.kind), Some(Transaction::Load(_)));
    if is_load || [ecard::CANCEL, ecard::ONLINE_CANCEL].contains(&record.kind) {
        before.checked_add(record.amount)
    } else {
        before.checked_sub(record.amount)
    }
}

/// Whether a record agrees with the torn transaction in all but its counter.
fn describes(record: &LogRecord, torn: &Receipt) -> bool {
    record.kind == torn.kind
        && record.amount == torn.amount
        && record.terminal == torn.terminal
        && Some(record.at) == torn.at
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
    const PURCHASE: TransactionType = TransactionType(0x06);
    const COMPOSITE: TransactionType = TransactionType(0x09);

    fn logged(counter: u16, terminal: TerminalId) -> LogRecord {
        LogRecord {
            counter: Counter(counter),
            limit: Limit::ZERO,
            amount: FARE,
            kind: PURCHASE,
            terminal,
            at: AT,
        }
    }

    fn torn(kind: TransactionType, torn_at: Counter) -> Receipt {
        Receipt {
            serial: Serial::default(),
            wallet: None,
            unit: Default::default(),
            trace: None,
            kind,
            amount: FARE,
            balance: Amount::from_fen(8),
            balance_unknown: false,
            overdrawn: None,
            counter: torn_at,
            terminal: OURS,
            terminal_counter: None,
            at: Some(AT),
            tac: None,
            verified: false,
            recovered: false,
        }
    }

    /// Judges a fare of 2 from a balance of 10 at counter 5. Every logged fare has the same time.
    fn judge(counter: Option<u16>, balance: u32, log: &[(u16, TerminalId)]) -> Finding {
        judge_torn(PURCHASE, Counter(5), counter, balance, log)
    }

    /// The same, for a torn fare of this type at this counter. The log has purchases.
    fn judge_torn(
        kind: TransactionType,
        torn_at: Counter,
        counter: Option<u16>,
        balance: u32,
        log: &[(u16, TerminalId)],
    ) -> Finding {
        let record = |&(counter, terminal)| logged(counter, terminal);
        let torn = torn(kind, torn_at);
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
    fn a_short_log_that_lacks_the_earlier_transactions_shows_nothing() {
        assert_eq!(judge(None, 10, &[]), Unclear);
        assert_eq!(judge(None, 10, &[(9, THEIRS), (8, THEIRS)]), Unclear);
        assert_eq!(judge(None, 10, &[(4, THEIRS)]), NeverRan);
    }

    #[test]
    fn an_empty_log_at_counter_0_may_be_one_that_is_not_kept() {
        assert_eq!(judge_torn(PURCHASE, Counter(0), None, 10, &[]), Unclear);
        assert_eq!(judge_torn(PURCHASE, Counter(0), Some(0), 10, &[]), NeverRan);
    }

    #[test]
    fn a_log_of_one_type_says_nothing_of_another() {
        assert_eq!(judge_torn(COMPOSITE, Counter(5), None, 10, &[(4, THEIRS)]), Unclear);
    }

    /// The counter has moved with no new record, and a load that is not in this log has followed.
    #[test]
    fn a_balance_that_the_log_does_not_explain_hides_a_debit() {
        assert_eq!(judge(Some(6), 10, &[(5, THEIRS)]), Unclear);
        assert_eq!(judge(Some(6), 58, &[(5, THEIRS)]), Unclear);
    }

    #[test]
    fn a_record_explains_only_a_balance_that_moved_its_way_in_one_step() {
        // Our fare of 2 is missing from the log, and a load of 4 has followed.
        assert_eq!(judge(Some(6), 12, &[(5, THEIRS)]), Unclear);
        assert_eq!(judge(None, 12, &[(5, THEIRS)]), Unclear);

        let other_fare = |counter| {
            let record = LogRecord { amount: Amount::from_fen(3), ..logged(5, THEIRS) };
            let (counter, balance) = (Some(Counter(counter)), Some(Amount::from_fen(7)));
            let evidence = Evidence { counter, balance, log: Some(Vec::from([record])) };
            evidence.judge(&torn(PURCHASE, Counter(5)), Amount::from_fen(10), |_| true)
        };
        assert_eq!(other_fare(6), NeverRan);
        // Our fare of 2 and another of 1 may both be missing.
        assert_eq!(other_fare(7), Unclear);
    }

    #[test]
    fn a_log_that_has_moved_on_or_a_counter_that_went_back_shows_nothing() {
        let later: Vec<_> = (11..=20).rev().map(|counter| (counter, THEIRS)).collect();
        assert_eq!(judge(Some(20), 10, &later), Unclear);
        assert_eq!(judge(None, 10, &later), Unclear);
        assert_eq!(judge(Some(4), 12, &[]), Unclear);
    }
}
