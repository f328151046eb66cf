//! `pboc card read`.

use clap::Args;
use pboc_core::Explain;
use pboc_inspect::{Privacy, read_card};
use pboc_terminal::Party;

use crate::context::{Context, lang};
use crate::devices::{CardName, Slot};
use crate::report::{Report, Result};

#[derive(Args)]
pub(crate) struct Read {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    /// Show card numbers, names and number plates whole
    #[arg(long)]
    reveal: bool,
}

impl Read {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut card = Slot::open(context, &self.card, Party::Card)?;
        let privacy = if self.reveal { Privacy::Revealed } else { Privacy::Masked };
        let contents = read_card(&mut card, privacy, lang())?;
        Ok(Report::new(&contents, contents.explain(lang())))
    }
}
