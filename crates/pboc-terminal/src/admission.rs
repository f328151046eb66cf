//! The start of every tap, whatever the application.

use alloc::vec::Vec;
use core::ops::ControlFlow;

use pboc_proto::issuer::{Doubt, Ending};

use crate::{Decline, Error, Journal, KEPT_FOR, Outcome, Recovered, Terminal};

/// A card that has been identified, with the transaction that it is presented for.
pub(crate) trait Presented {
    /// Ends this card's torn transactions, by its application's own evidence.
    fn settle(&mut self, terminal: &mut Terminal<'_, '_>) -> Result<Vec<Recovered>, Error>;

    /// The tap's outcome, if it asks for what `torn` turns out to have done already.
    fn completed_by(&self, torn: &Recovered) -> Option<Outcome>;

    fn is_hotlisted(&self, journal: &Journal) -> bool;

    /// Deals with a hotlisted card. `Ok` lets it go on to an issuer that will block it.
    fn stop_hotlisted(&mut self, terminal: &mut Terminal<'_, '_>) -> Result<(), Decline>;
}

impl Terminal<'_, '_> {
    /// Lets a card begin a new transaction. Breaks if the tap only had to complete a torn one.
    pub(crate) fn admit(
        &mut self,
        card: &mut impl Presented,
    ) -> Result<ControlFlow<Outcome>, Error> {
        // Recovery comes before the hotlist. A blocked card gives no proof, so a payment that it
        // has already made could never be cleared.
        let recovered = card.settle(self)?;
        if let Some(outcome) = recovered.iter().find_map(|torn| card.completed_by(torn)) {
            return Ok(ControlFlow::Break(outcome));
        }
        // The hotlist comes before the wait for another card. A lost card that is only turned away
        // can still spend at terminals with an older list. Blocking it moves neither money nor the
        // PSAM's counter, so the awaited transaction can still be proved.
        if card.is_hotlisted(self.journal) {
            card.stop_hotlisted(self)?;
        }
        self.make_way()?;
        Ok(ControlFlow::Continue(()))
    }

    /// Applies Q/CUP 019, B.2 to the torn transactions of other cards.
    fn make_way(&mut self) -> Result<(), Error> {
        if self.attended
            && let Some(awaited) = self.journal.pending().first()
        {
            return Err(Decline::WaitingFor(awaited.card.serial).into());
        }
        let never_returned = Ending::Unknown { doubt: Doubt::CardNeverReturned, proof: None };
        self.end_all(never_returned, |journal, item| journal.age(item) >= KEPT_FOR)?;
        Ok(())
    }
}
