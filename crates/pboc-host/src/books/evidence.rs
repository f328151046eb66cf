//! What the books believe of a transaction, and the one rule by which that changes.

use super::{Decision, TransactionId};
use crate::error::{Result, error};
use crate::store::{FromRow, Row, stored_enum};

stored_enum! {
    /// Whether the card acted, as the books have it.
    pub(crate) enum State {
        Unknown = "unknown",
        Done = "done",
        NotDone = "not_done",
    }
}

stored_enum! {
    /// What a [`State`] rests on, weakest first.
    pub(crate) enum Evidence {
        None = "none",
        Operator = "operator",
        Terminal = "terminal",
        /// The card has moved on, and no other transaction can have moved it.
        Counter = "counter",
        /// A TAC or MAC3 of this transaction, or of another that used its counter.
        Proof = "proof",
    }
}

/// A state with the evidence for it. Only [`Belief::revise`] changes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Belief {
    state: State,
    evidence: Evidence,
}

/// A change of state, which the money must follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(crate) struct Revision {
    pub(crate) from: State,
    pub(crate) to: State,
}

impl Belief {
    /// Where every transaction starts: no money has moved, and nothing is known.
    pub(crate) const UNTOUCHED: Self = Self { state: State::NotDone, evidence: Evidence::None };

    pub(crate) fn state(self) -> State {
        self.state
    }

    pub(crate) fn evidence(self) -> Evidence {
        self.evidence
    }

    /// Whether the operator may decide it, or correct an earlier decision.
    pub(crate) fn is_unproven(self) -> bool {
        self.evidence <= Evidence::Operator
    }

    /// Stronger evidence wins, and of two that are equally strong, the later. Weaker evidence
    /// changes nothing, and gives `None`.
    pub(crate) fn revise(&mut self, state: State, evidence: Evidence) -> Option<Revision> {
        if evidence < self.evidence {
            return None;
        }
        let revision = Revision { from: self.state, to: state };
        *self = Self { state, evidence };
        Some(revision)
    }
}

impl FromRow for Belief {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        Ok(Self { state: row.get("state")?, evidence: row.get("evidence")? })
    }
}

impl State {
    /// What the operator's decision makes of a transaction.
    pub(crate) fn decided(id: TransactionId, decision: Decision) -> Result<Self> {
        match decision {
            Decision::Done => Ok(Self::Done),
            Decision::NotDone => Ok(Self::NotDone),
            Decision::Dismiss => Err(error!(
                Input,
                "{id} has money at stake: say whether it was done",
                "{id} 涉及资金：请说明交易是否已完成"
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The order that the manual gives, in "The ledger".
    const WEAKEST_FIRST: [Evidence; 5] = [
        Evidence::None,
        Evidence::Operator,
        Evidence::Terminal,
        Evidence::Counter,
        Evidence::Proof,
    ];

    #[test]
    fn only_evidence_as_strong_as_the_last_changes_a_state() {
        for (held_rank, held) in WEAKEST_FIRST.into_iter().enumerate() {
            for (new_rank, new) in WEAKEST_FIRST.into_iter().enumerate() {
                let before = Belief { state: State::Done, evidence: held };
                let mut belief = before;
                let revision = belief.revise(State::NotDone, new);
                if new_rank < held_rank {
                    assert_eq!((revision, belief), (None, before));
                } else {
                    assert_eq!(revision, Some(Revision { from: State::Done, to: State::NotDone }));
                    assert_eq!((belief.state(), belief.evidence()), (State::NotDone, new));
                }
            }
        }
    }
}
