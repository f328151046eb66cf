//! Settlement (0500) and batch upload (0320).

use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::pos::{
    BatchItem, BatchTotals, Details, Kind, Network, Ticket, amount_in, field,
};
use pboc_proto::bank::{Advice, Event, ResponseCode, Sale};
use pboc_proto::issuer::{Decline, Doubt};

use super::{Call, Served};
use crate::apps::bank::slips::{Settlement, Uploaded, month_and_day, release_expired_holds};
use crate::error::{ErrorKind, Result};
use crate::scheme::Host;
use crate::store::Tx;

impl Host {
    pub(super) fn settle_batch(&self, call: &Call<'_>, reply: &mut Message) -> Served {
        let totals = call.request.text(field::BATCH_DATA).and_then(BatchTotals::parse);
        let totals = totals.ok_or(Decline::Malformed)?;
        let (batch, now) = (Details::of(call.request).batch(), self.now());
        let booked = self.store().write(|tx| {
            release_expired_holds(tx, now, None)?;
            Settlement::take(tx, now, call.terminal, batch, totals)
        })?;
        reply.set(field::SETTLEMENT_DATE, month_and_day(now));
        reply.set(field::BATCH_DATA, booked.encode());
        if let Some(operator) = call.request.get(field::PRIVATE) {
            reply.set(field::PRIVATE, operator);
        }
        Ok(ResponseCode::APPROVED)
    }

    pub(super) fn take_upload(&self, call: &Call<'_>) -> Served {
        match Details::of(call.request).network() {
            Some(Network::EndAfterAgreeing | Network::EndAfterDiffering) => {
                self.in_open_settlement(call, |tx, settlement| settlement.close(tx))?;
            }
            Some(Network::FailedAfterAgreeing | Network::FailedAfterDiffering) => {
                self.take_failed(call)?;
            }
            _ => {
                self.take_items(call)?;
            }
        }
        Ok(ResponseCode::APPROVED)
    }

    fn take_items(&self, call: &Call<'_>) -> Served<()> {
        // A TC is its own proof, so it needs no MAC.
        if Kind::of(call.request) == Some(Kind::OfflineSale)
            && let Some(sale) = self.genuine_sale_in(call)?
        {
            self.clear_at_pos(call.caller(), &sale, call.heading(Kind::OfflineSale)?)?;
        }
        let items = items_in(call)?;
        self.in_open_settlement(call, |tx, settlement| {
            items.iter().try_for_each(|item| settlement.take_item(tx, item))
        })
    }

    /// A contactless card gives its TC before it pays, so a failed sale that has one is in doubt.
    fn take_failed(&self, call: &Call<'_>) -> Served<()> {
        let Some(Sale { card, terminal, data, .. }) = self.genuine_sale_in(call)? else {
            return Ok(());
        };
        let event = Event::OfflineDoubt { doubt: Doubt::NoEvidence };
        self.take_advice(call.caller(), &Advice::new(card, terminal, event, data), None)?;
        Ok(())
    }

    /// The offline sale in a message, if its TC is right.
    fn genuine_sale_in(&self, call: &Call<'_>) -> Served<Option<Sale>> {
        let Ok(sale) = self.offline_sale_in(call) else { return Ok(None) };
        match self.check_sale(call.caller(), &sale, self.now()) {
            Ok(_) => Ok(Some(sale)),
            Err(error) if matches!(error.kind(), ErrorKind::Declined(_)) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// With no settlement under way, the message repeats one of an upload that has ended.
    fn in_open_settlement(
        &self,
        call: &Call<'_>,
        work: impl FnOnce(&mut Tx<'_>, Settlement) -> Result<()>,
    ) -> Served<()> {
        let batch = Details::of(call.request).batch();
        Ok(self.store().write(|tx| match Settlement::open(tx, call.terminal, batch)? {
            Some(settlement) => work(tx, settlement),
            None => Ok(()),
        })?)
    }
}

/// An upload has one transaction in its own fields, or a list of them in field 48.
fn items_in(call: &Call<'_>) -> Served<Vec<Uploaded>> {
    if let Some(amount) = amount_in(call.request) {
        let Ticket { trace, .. } = Ticket::of(call.request).ok_or(Decline::Malformed)?;
        return Ok(vec![Uploaded { trace, pan: call.pan()?, amount }]);
    }
    let items = call.request.text(field::BATCH_DATA).and_then(BatchItem::parse_list);
    let uploaded = |BatchItem { trace, pan, amount, .. }| Uploaded { trace, pan, amount };
    Ok(items.ok_or(Decline::Malformed)?.into_iter().map(uploaded).collect())
}
