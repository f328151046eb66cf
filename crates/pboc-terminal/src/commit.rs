//! The command that moves the money, and what its answer shows.

use pboc_core::wire::Wire;
use pboc_core::{Command, Status};

use crate::{Channel, Decline, Error, Fault};

/// What the card said to the command that moves the money.
pub(crate) enum Commit<T> {
    Acted(T),
    Refused(Decline),
    Unknown(Fault),
}

/// What the PSAM or the issuer said of a card's proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Check {
    /// Neither was asked, or neither could tell.
    NotMade,
    Passed,
    Failed,
}

impl<T> Commit<T> {
    /// Only a plain refusal shows that the money did not move.
    pub(crate) fn of(answer: Result<T, Error>) -> Self {
        let decline = match answer {
            Ok(answer) => return Self::Acted(answer),
            Err(Error::Fault(fault)) => return Self::Unknown(fault),
            Err(Error::Declined(decline)) => decline,
        };
        if let Some(status) = decline.status()
            && !is_plain_refusal(status)
        {
            return Self::Unknown(Fault::Inconclusive(status));
        }
        Self::Refused(decline)
    }

    pub(crate) fn map<U>(self, change: impl FnOnce(T) -> U) -> Commit<U> {
        match self {
            Self::Acted(answer) => Commit::Acted(change(answer)),
            Self::Refused(decline) => Commit::Refused(decline),
            Self::Unknown(fault) => Commit::Unknown(fault),
        }
    }
}

/// Whether a card gives this status before it writes anything. A memory failure, a warning or an
/// unknown status can come after the balance has changed.
fn is_plain_refusal(status: Status) -> bool {
    let [class, _] = status.to_bytes();
    matches!(class, 0x67 | 0x69 | 0x6A | 0x6D | 0x6E | 0x93 | 0x94)
}

impl Channel<'_> {
    /// Sends the command that moves the money.
    pub(crate) fn commit<T: Wire>(&mut self, command: &Command) -> Commit<T> {
        Commit::of(self.ask(command))
    }
}
