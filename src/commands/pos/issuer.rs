//! The host as the card's issuer, so that a sale has the journal and the recovery of any other.
//!
//! Reversals, offline sales and doubts pass from the journal to the batch, which sends them.

use pboc_core::{Command, Hex};
use pboc_proto::Serial;
use pboc_proto::bank::pos::{Kind, field};
use pboc_proto::bank::{
    Advice, Answer, CardNumber, Event, Objects, Request, ResponseCode, Sale, tags,
};
use pboc_proto::issuer::{
    Decline, Issuer, IssuerError, MaintenanceRequest, OnlineRequest, Record, Report, Verdict,
};
use pboc_proto::purse::Approval;

use super::acquirer::Acquirer;
use super::line::code_of;
use super::memory::{Slip, Standing};
use crate::report::Failure;

/// The reason for a reversal when the host approved, but the card or the terminal went no further.
const NOT_COMPLETED: ResponseCode = ResponseCode(*b"96");

impl Acquirer {
    fn chip_slip(&mut self, kind: Kind, card: CardNumber, chip: &Objects) -> Result<Slip, Decline> {
        let mut slip = self.memory.new_slip(kind, card.pan, chip.amount(tags::AMOUNT)?);
        slip.entry = self.entry;
        slip.psn = Some(card.psn);
        slip.chip = chip.clone();
        Ok(slip)
    }

    /// Adds an offline sale to the batch, unless a crash has made the journal repeat it.
    fn adopt(
        &mut self,
        card: CardNumber,
        chip: &Objects,
        standing: Standing,
    ) -> Result<(), IssuerError> {
        let is_known = |slip: &Slip| {
            slip.pan == card.pan && slip.chip == *chip && slip.kind == Kind::OfflineSale
        };
        if self.memory.slips.iter().any(is_known) {
            return Ok(());
        }
        let slip = Slip { standing, ..self.chip_slip(Kind::OfflineSale, card, chip)? };
        self.memory.put(slip);
        self.save().map_err(unavailable)
    }
}

impl Issuer for Acquirer {
    fn authorise_bank(&mut self, request: &Request) -> Result<Answer, IssuerError> {
        let mut slip = self.chip_slip(Kind::Purchase, request.card, &request.data)?;
        let track2 = request.particulars.get(tags::TRACK2);
        slip.expiry = expiry_in(&request.particulars);
        let answer = self.ask_for(slip, request.pin.as_ref(), track2).map_err(unavailable)?;
        Ok(Answer::new(code_of(&answer), answer.get(field::CHIP).unwrap_or_default().into()))
    }

    fn advise_bank(&mut self, advice: &Advice) -> Result<(), IssuerError> {
        match advice.event {
            Event::OfflineDoubt { .. } => self.adopt(advice.card, &advice.data, Standing::InDoubt),
            Event::Reversal => {
                // A request that was refused, or never left, has no slip.
                let slip = self.memory.slip_of_card(advice.card, &advice.data);
                if let Some(slip) = slip.filter(|slip| slip.standing == Standing::Approved) {
                    let standing = Standing::ToReverse(NOT_COMPLETED);
                    self.memory.put(Slip { standing, ..slip.clone() });
                }
                self.save().map_err(unavailable)
            }
            _ => Ok(()),
        }
    }

    fn clear_bank(&mut self, sales: &[Sale]) -> Result<Vec<Verdict>, IssuerError> {
        for sale in sales {
            self.adopt(sale.card, &sale.data, Standing::ToSend)?;
        }
        Ok(vec![Verdict::Accepted; sales.len()])
    }

    // The rest is for purses, which a POS terminal does not take.

    fn authorise(&mut self, _: &OnlineRequest) -> Result<Approval, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    fn report(&mut self, _: &Report) -> Result<(), IssuerError> {
        Err(Decline::NotSupported.into())
    }

    fn upload(&mut self, _: &[Record]) -> Result<Vec<Verdict>, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    fn maintain(&mut self, _: &MaintenanceRequest) -> Result<Command, IssuerError> {
        Err(Decline::NotSupported.into())
    }

    fn hotlist(&mut self) -> Result<Vec<Serial>, IssuerError> {
        Err(Decline::NotSupported.into())
    }
}

/// `YYMM`. A contactless card that goes online tells it only in track 2, after the separator.
fn expiry_in(particulars: &Objects) -> Option<String> {
    let digits = match particulars.get(tags::EXPIRY) {
        Some(date) => Hex(date).to_string(),
        None => Hex(particulars.get(tags::TRACK2)?).to_string().split_once('D')?.1.into(),
    };
    digits.get(..4).map(String::from)
}

fn unavailable(failure: Failure) -> IssuerError {
    IssuerError::unavailable(failure.message.as_str())
}
