//! From a `CARD` argument to a link.

use std::convert::Infallible;
use std::path::PathBuf;
use std::str::FromStr;

use pboc_core::{Amount, CardLink, LinkError};
use pboc_io::ImageCard;
use pboc_terminal::{Outcome, Party};

use crate::context::Context;
use crate::report::Result;

/// Where a card is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum CardName {
    Image(PathBuf),
}

impl FromStr for CardName {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self::Image(text.into()))
    }
}

/// An open card, with the reader around it if it has one.
pub(crate) struct Slot {
    link: Box<dyn CardLink>,
}

impl Slot {
    pub(crate) fn open(context: &Context, name: &CardName, party: Party) -> Result<Self> {
        match name {
            CardName::Image(path) => Ok(Self::over(context, ImageCard::open(path)?, party)),
        }
    }

    /// Any link, under `--trace`.
    pub(crate) fn over(context: &Context, link: impl CardLink + 'static, party: Party) -> Self {
        match &context.trace {
            Some(trace) => Self { link: Box::new(trace.wrap(link, party)) },
            None => Self { link: Box::new(link) },
        }
    }

    /// Shows the amount on the reader, before a transaction.
    pub(crate) fn announce(&mut self, _amount: Amount) {}

    /// Shows the outcome on the reader, after a transaction.
    pub(crate) fn conclude(&mut self, _outcome: &Outcome) {}
}

impl CardLink for Slot {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.link.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.link.transmit(command)
    }
}
