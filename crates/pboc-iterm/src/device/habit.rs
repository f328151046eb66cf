//! The ways of other makers' terminals.

use serde::{Deserialize, Serialize};

/// Something that the standard lets a terminal do, and that ours does only when it is set. A centre
/// must serve a terminal with any of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Habit {
    /// It hashes a channel certificate as P2 of Table D.24 says, so that RSA goes with SHA-1 alone.
    Sha1Only,
    /// It finds the channel certificate's unit and key only by the flags and offsets of Table D.25.
    NeedsOffsets,
    /// It answers 6Cxx unless Le is the 01, 21 or 14 of a table, and 6700 to an Le where there is none.
    PrintedLe,
    /// It answers a command that only reads with 6Cxx, unless Le is the answer's length. READ
    /// CERTIFICATE always gives 61FF (D.3.4.5).
    ExactLe,
    /// It starts a transaction with only the objects that Tables D.37, D.43 and D.51 list.
    ListedObjects,
    /// It answers GET REVERSAL INFO with 6985 when it has no record.
    #[serde(rename = "none-is-6985")]
    NoneIs6985,
    /// It takes no RSA key that is longer than its own.
    ShortKeys,
    /// It keeps no script notice of a success.
    NoSuccessNotice,
    /// It takes P1 and P2 of GET REVERSAL INFO as D.4.6.4 has them, and not as Table D.57 does.
    #[serde(rename = "swapped-p1-p2")]
    SwappedP1P2,
    /// It keeps an approved purchase's reversal, with result 00 (Table D.58). It shows the approval
    /// only when the centre clears that in the same channel.
    KeepsReversal,
}

impl Habit {
    /// Every habit.
    pub const ALL: &[Self] = &[
        Self::Sha1Only,
        Self::NeedsOffsets,
        Self::PrintedLe,
        Self::ExactLe,
        Self::ListedObjects,
        Self::NoneIs6985,
        Self::ShortKeys,
        Self::NoSuccessNotice,
        Self::SwappedP1P2,
        Self::KeepsReversal,
    ];

    /// As the command line and a device file have it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Sha1Only => "sha1-only",
            Self::NeedsOffsets => "needs-offsets",
            Self::PrintedLe => "printed-le",
            Self::ExactLe => "exact-le",
            Self::ListedObjects => "listed-objects",
            Self::NoneIs6985 => "none-is-6985",
            Self::ShortKeys => "short-keys",
            Self::NoSuccessNotice => "no-success-notice",
            Self::SwappedP1P2 => "swapped-p1-p2",
            Self::KeepsReversal => "keeps-reversal",
        }
    }
}
