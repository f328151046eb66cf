//! Transactions in ISO 8583: each request with its answer.

use std::collections::VecDeque;

use pboc_core::{Lang, say};
use pboc_proto::TransactionType;

use super::{Ending, Follower, Transaction};
use crate::Verdict;
use crate::decode::iso8583::Message;
use crate::exchange::{Name, pick};
use crate::scheme::bank_transaction_name;

/// A host's log mixes its terminals. A request that this many others overtake has had no answer.
const MAX_WAITING: usize = 1024;

/// The requests that await their answers, oldest first.
pub(super) type Waiting = VecDeque<(Ticket, Transaction)>;

/// What an answer repeats of its request.
#[derive(PartialEq)]
pub(super) struct Ticket {
    class: u8,
    terminal: Vec<u8>,
    trace: Option<String>,
}

/// `None` for a message that moves no money and asks about none, such as a sign-in.
fn name_of(message: &Message<'_>, kind: TransactionType) -> Option<Name> {
    Some(match (message.class(), kind.0) {
        (4, _) => ("reversal", "冲正"),
        (1 | 2, _) if let Some(kind) = message.pos_kind() => {
            (kind.name(Lang::En), kind.name(Lang::Zh))
        }
        (1, 0x00 | 0x03) => ("authorisation", "授权"),
        // A refund has the same processing code, and is an advice.
        (1 | 2, 0x20) if !message.is_advice() => ("void", "撤销"),
        (1 | 2, _) => bank_transaction_name(kind),
        _ => return None,
    })
}

impl Follower {
    pub(crate) fn follow_message(&mut self, line: usize, message: &Message<'_>) {
        // A key that proves to be the terminal's is then not held against the card's cryptograms.
        self.learn_pos_keys(message);
        let serial = message.card_number().map(|number| number.serial());
        self.follow_chip_data(message.chip_data(), serial);
        self.check_pos_mac(message);
        self.follow_outcome(line, message);
    }

    fn follow_outcome(&mut self, line: usize, message: &Message<'_>) -> Option<()> {
        let kind = message.transaction_type();
        let name = pick(self.lang, name_of(message, kind)?);
        let ticket = Ticket {
            class: message.class(),
            terminal: message.terminal().into(),
            trace: message.digits(11).map(String::from),
        };
        let at = self.requests.iter().position(|(waiting, _)| *waiting == ticket);
        let mut request = at.and_then(|at| self.requests.remove(at));
        if let Some((ticket, repeated)) = request.take_if(|_| !message.is_answer()) {
            self.end_request(&ticket, repeated, None);
        }
        let new = || Transaction::new(Some(line), kind, name, message.amount());
        let mut transaction = request.map_or_else(new, |(_, transaction)| transaction);
        for check in self.checks.iter().filter(|check| check.verdict == Verdict::Wrong) {
            transaction.note_wrong(check.name);
        }
        if message.is_answer() {
            self.end_request(&ticket, transaction, Some(message));
        } else {
            self.requests.push_back((ticket, transaction));
            self.end_requests_beyond(MAX_WAITING);
        }
        Some(())
    }

    /// Ends the oldest requests as unanswered, until `left` remain.
    pub(crate) fn end_requests_beyond(&mut self, left: usize) {
        while self.requests.len() > left
            && let Some((ticket, transaction)) = self.requests.pop_front()
        {
            self.end_request(&ticket, transaction, None);
        }
    }

    fn end_request(
        &mut self,
        ticket: &Ticket,
        mut transaction: Transaction,
        answer: Option<&Message<'_>>,
    ) {
        let (lang, code) = (self.lang, answer.and_then(Message::response_code));
        transaction.ending = match code {
            Some(code) if code.approves() => Ending::Completed,
            Some(_) => Ending::Refused,
            None => Ending::Unknown,
        };
        let details = [
            code.map(|code| say!(lang, "response code {code}", "应答码 {code}")),
            ticket
                .trace
                .as_ref()
                .map(|trace| say!(lang, "trace number {trace}", "系统跟踪号 {trace}")),
        ];
        let details =
            details.into_iter().flatten().reduce(|all, next| all + lang.pick(", ", "，") + &next);
        transaction.text = transaction.describe(details, lang);
        self.ended.push(transaction);
    }
}
