//! The messages that the terminal sends, made from its memory.

use pboc_core::Hex;
use pboc_crypto::Pin;
use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::pos::{Kind, Network, Number, WorkingKeys, field};
use pboc_proto::bank::{Objects, ResponseCode, tags};

use super::memory::{Entry, Memory, Quote, Slip};

const YUAN: &str = "156";
/// Field 63 of a sign-in and of a settlement: the first cashier.
pub(super) const OPERATOR: &str = "01 ";
const UNIONPAY: &str = "CUP";

impl Memory {
    fn message(&self, message_type: u16) -> Message {
        let mut message = Message::new(self.setup.tpdu, self.setup.header, message_type);
        message.set(field::TERMINAL, &self.setup.terminal);
        message.set(field::MERCHANT, &self.setup.merchant);
        message
    }

    /// A message that is about no one transaction.
    pub(super) fn management(&self, network: Network, trace: Option<Number>) -> Message {
        let mut message = self.message(network.message_type());
        message.set(field::DETAILS, format!("00{}{}", self.batch, network.code()));
        if let Some(trace) = trace {
            message.set(field::TRACE, trace.to_string());
        }
        message
    }

    /// What a transaction's request, its reversal and its upload all have.
    fn about(&self, slip: &Slip, message_type: u16, has_pin: bool) -> Message {
        let (entry_mode, reader) = match slip.entry {
            Entry::Keyed => ("01", "5"),
            Entry::Contact => ("05", "5"),
            Entry::Contactless => ("07", "6"),
        };
        let mut message = self.message(message_type);
        message.set(field::PAN, slip.pan.to_string());
        message.set(field::PROCESSING, slip.kind.processing_code());
        message.set(field::AMOUNT, format!("{:012}", slip.amount.fen()));
        message.set(field::TRACE, slip.trace.to_string());
        message.set(field::ENTRY_MODE, format!("{entry_mode}{}", if has_pin { 1 } else { 2 }));
        message.set(field::CONDITION, slip.kind.condition_code());
        message.set(field::CURRENCY, YUAN);
        message.set(field::DETAILS, format!("{}{}000{reader}0", slip.kind.type_code(), self.batch));
        set_if_known(&mut message, field::EXPIRY, slip.expiry.as_ref());
        set_if_known(&mut message, field::PSN, slip.psn.map(|psn| format!("{psn:03}")).as_ref());
        message
    }

    pub(super) fn request(
        &self,
        slip: &Slip,
        keys: &WorkingKeys,
        pin: Option<&Pin>,
        track2: Option<&[u8]>,
    ) -> Message {
        let mut message = self.about(slip, slip.kind.message_type(), pin.is_some());
        add_particulars(&mut message, slip);
        let track = track2.map(|track| Hex(track).to_string().trim_end_matches('F').to_owned());
        let encrypted = track.as_deref().and_then(|track| keys.encrypt_track(track));
        set_if_known(&mut message, field::TRACK2, encrypted.as_ref().or(track.as_ref()));
        if let Some(pin) = pin {
            message.set(field::PIN_CAPTURE, "12");
            message.set(field::PIN, keys.encrypt_pin(pin, slip.pan));
        }
        if pin.is_some() || track.is_some() {
            let format = if pin.is_some() { 2 } else { 0 };
            let cipher = if keys.pin.expose().len() == 8 { 0 } else { 6 };
            let hides_track = u8::from(encrypted.is_some());
            message.set(field::SECURITY, format!("{format}{cipher}{hides_track}{:013}", 0));
        }
        message
    }

    /// It has the request's own trace number, type and amount.
    pub(super) fn reversal(&self, slip: &Slip, reason: ResponseCode) -> Message {
        let mut message = self.about(slip, 0x0400, false);
        message.set(field::RESPONSE, reason.0);
        set_if_known(
            &mut message,
            field::AUTHORISATION_CODE,
            slip.given.authorisation_code.as_ref(),
        );
        let wanted = [tags::TVR, tags::DEVICE_SERIAL, tags::IAD, tags::ATC, tags::SCRIPT_RESULTS];
        set_chip(&mut message, &slip.chip.only(&wanted));
        message
    }

    /// `slip` is the sale whose answer had the script, and its chip data has the result.
    pub(super) fn script_notice(&self, slip: &Slip, trace: Number) -> Message {
        let mut message = self.about(slip, Network::ScriptNotice.message_type(), false);
        message.set(field::TRACE, trace.to_string());
        message.set(field::DETAILS, format!("00{}{}", self.batch, Network::ScriptNotice.code()));
        set_chip(&mut message, &slip.chip);
        quote(&mut message, &slip.given);
        message
    }

    /// An offline sale or a refund, again, in a batch upload.
    pub(super) fn upload_again(&self, slip: &Slip) -> Message {
        let mut message = self.about(slip, 0x0320, false);
        add_particulars(&mut message, slip);
        message
    }

    /// A chip transaction with its last cryptogram, in a batch upload.
    pub(super) fn upload_chip(&self, slip: &Slip, network: Network) -> Message {
        let mut message = self.management(network, Some(slip.trace));
        let amount = format!("{:012}", slip.amount.fen());
        let particulars = self.about(slip, 0x0320, false);
        for kept in [field::PAN, field::AMOUNT, field::ENTRY_MODE, field::PSN] {
            set_if_known(&mut message, kept, particulars.get(kept));
        }
        set_chip(&mut message, &slip.chip);
        // Its use, a domestic card, the kind of item, its amount, and for a failed one the cause.
        let summary = if slip.took_place() {
            format!("610000{amount}{YUAN}")
        } else {
            format!("710011{amount}{YUAN}10")
        };
        message.set(field::PAYLOAD, summary);
        message
    }
}

/// The fields that differ from one kind of transaction to another.
fn add_particulars(message: &mut Message, slip: &Slip) {
    let mut chip = slip.chip.clone();
    if slip.kind == Kind::OfflineSale {
        // Approved offline (EMV Book 4, A6).
        chip.set(tags::RESPONSE_CODE, "Y1");
    }
    set_chip(message, &chip);
    if matches!(slip.kind, Kind::OfflineSale | Kind::Refund) {
        message.set(field::PRIVATE, UNIONPAY);
    }
    if matches!(slip.kind, Kind::Void | Kind::Refund) {
        quote(message, &slip.original);
    }
}

fn quote(message: &mut Message, original: &Quote) {
    set_if_known(message, field::REFERENCE, original.reference.as_ref());
    set_if_known(message, field::AUTHORISATION_CODE, original.authorisation_code.as_ref());
    let ticket = original.ticket.map_or("0".repeat(12), |ticket| ticket.to_string());
    message.set(field::ORIGINAL, ticket + original.date.as_deref().unwrap_or_default());
}

fn set_chip(message: &mut Message, chip: &Objects) {
    let encoded = chip.encode();
    if !encoded.is_empty() {
        message.set(field::CHIP, encoded);
    }
}

fn set_if_known(message: &mut Message, field: u8, value: Option<impl AsRef<[u8]>>) {
    if let Some(value) = value {
        message.set(field, value);
    }
}
