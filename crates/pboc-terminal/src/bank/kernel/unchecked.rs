//! A card that must pay before its signature can be judged, and judging it after a tear.

use alloc::vec::Vec;

use pboc_core::tlv::Tag;
use pboc_core::{DateTime, hex};
use pboc_proto::Sfi;
use pboc_proto::bank::certificates::Authority;
use pboc_proto::bank::{Generated, Objects, Pan, Path, Transaction, tags};
use serde::{Deserialize, Serialize};

use super::Kernel;
use super::quick::LastRecord;
use crate::bank::Settings;

/// What authentication needs of the card. The track and the name stay out of the journal.
const OF_CARD: &[Tag] = &[
    tags::AIP,
    tags::EXPIRY,
    tags::SIGNED_TAGS,
    tags::CA_INDEX,
    tags::ISSUER_CERTIFICATE,
    tags::ISSUER_REMAINDER,
    tags::ISSUER_EXPONENT,
    tags::CARD_CERTIFICATE,
    tags::CARD_REMAINDER,
    tags::CARD_EXPONENT,
    tags::DYNAMIC_SIGNATURE,
    tags::CARD_AUTHENTICATION,
];
const OF_TERMINAL: &[Tag] =
    &[tags::TERMINAL_AID, tags::UNPREDICTABLE, tags::AMOUNT, tags::CURRENCY];

/// All that it takes to authenticate a card, but for the answer that its debit comes with.
///
/// The serde form is stored. A new field needs `#[serde(default)]`, and no name may change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::bank) struct Unchecked {
    awaited: Awaited,
    /// A recovery is given no settings, so the CA's key is kept too.
    authorities: Vec<Authority>,
    card: Objects,
    terminal: Objects,
    #[serde(with = "hex")]
    static_data: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Awaited {
    /// fDDA lacks something that this record may hold.
    LastRecord(LastRecord),
    /// CDA's answer to these values of the PDOL and of CDOL1.
    SignedAnswer(#[serde(with = "hex")] Vec<u8>),
}

impl Kernel {
    /// At [`Pause::Debit`](super::Pause::Debit): whether the card's signature is yet to be judged.
    pub(in crate::bank) fn pays_unchecked(&self) -> bool {
        match self.path {
            Path::Quick => self.authenticity != Some(Ok(())),
            _ => self.cda_key.is_some(),
        }
    }

    /// What such a card can be judged by later. `None` if nothing could make it pass.
    pub(in crate::bank) fn unchecked(&self) -> Option<Unchecked> {
        let awaited = match self.path {
            Path::Quick => Awaited::LastRecord(self.records().ok()?.pop()?),
            _ => Awaited::SignedAnswer([&self.sent[..], &self.fill(tags::CDOL1).ok()?].concat()),
        };
        Some(Unchecked {
            awaited,
            authorities: self.authorities_to_keep(),
            card: self.card.only(OF_CARD),
            terminal: self.own.only(OF_TERMINAL),
            static_data: self.static_data.clone()?,
        })
    }
}

impl Unchecked {
    /// The record that a qPBOC purchase was torn at.
    pub(in crate::bank) fn last_record(&self) -> Option<(Sfi, u8)> {
        let Awaited::LastRecord((sfi, number, _)) = self.awaited else { return None };
        Some((sfi, number))
    }

    /// Whether the card with this PAN passes fDDA, now that its last record is at hand.
    pub(in crate::bank) fn passes_with_record(
        &self,
        record: &[u8],
        pan: Pan,
        at: DateTime,
    ) -> bool {
        let Awaited::LastRecord((sfi, _, is_signed)) = self.awaited else { return false };
        let mut kernel = self.kernel(at);
        kernel.path = Path::Quick;
        if kernel.take_record(sfi, is_signed, record).is_err() {
            return false;
        }
        kernel.card.set(tags::PAN, pan.compressed());
        kernel.check_quick().is_ok()
    }

    /// The cryptogram in the answer to GENERATE AC, if the card with this PAN passes CDA by it.
    pub(in crate::bank) fn open_answer(
        &self,
        answer: &[u8],
        pan: Pan,
        at: DateTime,
    ) -> Option<Generated> {
        let Awaited::SignedAnswer(sent) = &self.awaited else { return None };
        let mut kernel = self.kernel(at);
        kernel.card.set(tags::PAN, pan.compressed());
        kernel.cda_key = Some(kernel.card_key().ok()?);
        kernel.sent.clone_from(sent);
        kernel.check_signed_answer(answer).ok()
    }

    /// The kernel as it stood when the card was torn, as far as authentication goes.
    fn kernel(&self, at: DateTime) -> Kernel {
        let settings = Settings { authorities: self.authorities.clone(), ..Settings::default() };
        // The torn transaction's own unpredictable number replaces this one.
        let random = &mut |bytes: &mut [u8]| bytes.fill(0);
        let mut kernel = Kernel::new(settings, Transaction::Purchase, at, random);
        kernel.own.update(&self.terminal);
        kernel.card = self.card.clone();
        kernel.static_data = Some(self.static_data.clone());
        kernel
    }
}
