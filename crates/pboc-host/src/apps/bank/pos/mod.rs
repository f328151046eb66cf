//! UnionPay's POS protocol: ISO 8583 messages in, and the issuer's answers out.

mod keys;

use keys::WorkingKeys;
use pboc_core::{Amount, Hex, Total};
use pboc_proto::TerminalId;
use pboc_proto::bank::iso8583::{MAC, Message};
use pboc_proto::bank::{
    Advice, CardNumber, Event, Objects, Request, ResponseCode, Transaction as Kind, tags,
};
use pboc_proto::issuer::Decline;

use super::cards::number_of;
use crate::error::{ErrorKind, HostError, Result};
use crate::register::{Caller, Role, terminals};
use crate::scheme::Host;

const PAN: u8 = 2;
const PROCESSING: u8 = 3;
const AMOUNT: u8 = 4;
const TRACE: u8 = 11;
const TIME: u8 = 12;
const DATE: u8 = 13;
const SETTLEMENT_DATE: u8 = 15;
const PSN: u8 = 23;
const ACQUIRER: u8 = 32;
const TRACK2: u8 = 35;
const REFERENCE: u8 = 37;
const AUTHORISATION_CODE: u8 = 38;
const RESPONSE: u8 = 39;
const TERMINAL: u8 = 41;
const PIN: u8 = 52;
const SECURITY: u8 = 53;
const BALANCE: u8 = 54;
const CHIP: u8 = 55;
/// The message's type in 2 digits, the batch in 6, and the network code in 3.
const DETAILS: u8 = 60;
/// The original's batch and trace number, 6 digits each.
const ORIGINAL: u8 = 61;
const KEYS: u8 = 62;

/// What an answer repeats of its request.
const REPEATED: &[u8] = &[PAN, PROCESSING, AMOUNT, TRACE, 14, PSN, 25, TERMINAL, 42, 49, DETAILS];

const UNKNOWN_TERMINAL: Refusal = Refusal(ResponseCode(*b"97"));
const SIGN_IN_AGAIN: Refusal = Refusal(ResponseCode(*b"77"));
const WRONG_MAC: Refusal = Refusal(ResponseCode(*b"A0"));
const BAD_PIN_BLOCK: Refusal = Refusal(ResponseCode(*b"99"));
const FAULT: Refusal = Refusal(ResponseCode(*b"96"));

/// Field 39 of a request that got no further.
struct Refusal(ResponseCode);

impl From<Decline> for Refusal {
    fn from(why: Decline) -> Self {
        Self(ResponseCode::of(why))
    }
}

impl From<HostError> for Refusal {
    fn from(error: HostError) -> Self {
        if let ErrorKind::Declined(why) = error.kind() {
            return why.into();
        }
        tracing::error!(%error, "fault");
        FAULT
    }
}

/// A request whose MAC is right.
struct Signed<'a> {
    request: &'a Message,
    terminal: TerminalId,
    keys: &'a WorkingKeys,
}

impl Host {
    /// The answer to one message of a POS terminal. Both are without the frame's length. Bytes that
    /// are no request get no answer.
    pub fn answer_pos(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let request = Message::parse(bytes).ok().filter(|message| message.kind & 0x10 == 0)?;
        let (mut reply, now) = (request.reply(REPEATED), self.now());
        let trace = request.text(TRACE).unwrap_or("000000");
        reply.set(TIME, Hex(&now.time()).to_string());
        reply.set(DATE, Hex(&now.0[2..4]).to_string());
        reply.set(ACQUIRER, "00000000");
        reply.set(REFERENCE, format!("{}{trace}", Hex(&now.time())));
        let mut keys = None;
        let (Ok(code) | Err(Refusal(code))) =
            self.serve_pos(bytes, &request, &mut reply, &mut keys);
        reply.set(RESPONSE, code.0);
        tracing::info!(kind = format!("{:04X}", request.kind), %code, "pos");
        keys.map_or(Ok(()), |keys| reply.sign(&keys.mac)).and_then(|()| reply.encode()).ok()
    }

    /// Leaves in `keys` those that the answer is to be signed with.
    fn serve_pos(
        &self,
        bytes: &[u8],
        request: &Message,
        reply: &mut Message,
        keys: &mut Option<WorkingKeys>,
    ) -> Result<ResponseCode, Refusal> {
        let terminal =
            request.text(TERMINAL).and_then(TerminalId::from_digits).ok_or(UNKNOWN_TERMINAL)?;
        let known = self.store().read(|tx| terminals::ensure_registered(tx, terminal));
        known.map_err(|error| {
            if error.kind() == ErrorKind::Storage { error.into() } else { UNKNOWN_TERMINAL }
        })?;
        match (request.kind, request.text(DETAILS).and_then(|details| details.get(8..11))) {
            (0x0800, Some("003")) => reply.set(KEYS, self.sign_in(terminal)?),
            // An echo test, or a sign-off.
            (0x0820, Some("301" | "002")) => {}
            (0x0200 | 0x0400 | 0x0620, _) => {
                let working = self.working_keys(terminal)?.ok_or(SIGN_IN_AGAIN)?;
                // Signing a refusal would give anyone a MAC over fields of their own choice.
                if request.get(MAC).is_none() || !Message::is_signed(bytes, &working.mac) {
                    return Err(WRONG_MAC);
                }
                return self.serve_signed(
                    &Signed { request, terminal, keys: keys.insert(working) },
                    reply,
                );
            }
            _ => return Err(Decline::NotSupported.into()),
        }
        Ok(ResponseCode::APPROVED)
    }

    fn serve_signed(
        &self,
        signed: &Signed<'_>,
        reply: &mut Message,
    ) -> Result<ResponseCode, Refusal> {
        let Signed { request, terminal, .. } = *signed;
        // Real terminals pad field 55 or cut its last object. What is needed must still be there.
        let mut data = Objects::default();
        let _ = data.absorb(request.get(CHIP).unwrap_or_default());
        let card = self.card_in(request)?;
        let caller = Caller { role: Role::Terminal, terminal: Some(terminal), enterprise: None };
        let event = match request.kind {
            0x0200 => {
                return self.authorise_pos(
                    signed,
                    caller,
                    Request::new(card, terminal, data, None),
                    reply,
                );
            }
            0x0400 => Event::Reversal,
            _ => Event::ScriptNotice,
        };
        let original = request.text(ORIGINAL).and_then(|original| original.get(..12)?.parse().ok());
        let trace = original.filter(|&trace| trace != 0).or(trace_of(request));
        self.take_advice(caller, &Advice::new(card, terminal, event, data), trace)?;
        Ok(ResponseCode::APPROVED)
    }

    fn authorise_pos(
        &self,
        signed: &Signed<'_>,
        caller: Caller,
        mut request: Request,
        reply: &mut Message,
    ) -> Result<ResponseCode, Refusal> {
        let message = signed.request;
        let kind = agreed_kind(message, &request.data)?;
        let with_pan = !message.text(SECURITY).is_some_and(|control| control.starts_with('1'));
        let pin = |block| {
            signed.keys.pin(block, with_pan.then_some(request.card.pan)).ok_or(BAD_PIN_BLOCK)
        };
        request.pin = message.get(PIN).map(pin).transpose()?;
        request.trace = trace_of(message).ok_or(Decline::Malformed)?;
        let answer = self.answer_bank(caller, &request)?;
        if !answer.data.is_empty() {
            reply.set(CHIP, &answer.data);
        }
        match answer.balance {
            Some(balance) if kind == Kind::Balance => reply.set(BALANCE, balance_field(balance)),
            Some(_) => {
                reply.set(SETTLEMENT_DATE, Hex(&self.now().0[2..4]).to_string());
                reply.set(AUTHORISATION_CODE, format!("{:06}", request.trace % 1_000_000));
            }
            None => {}
        }
        Ok(answer.code)
    }

    fn card_in(&self, request: &Message) -> Result<CardNumber, Refusal> {
        let digits =
            request.text(PAN).or(request.text(TRACK2).and_then(|track| track.split('D').next()));
        let pan = digits.and_then(|digits| digits.parse().ok()).ok_or(Decline::UnknownCard)?;
        match request.text(PSN).map(str::parse) {
            Some(Ok(psn @ ..100)) => Ok(CardNumber { pan, psn }),
            Some(_) => Err(Decline::Malformed.into()),
            None => Ok(self.store().read(|tx| number_of(tx, pan))?),
        }
    }
}

/// The type and the amount that the terminal books must be those that the card signed.
fn agreed_kind(message: &Message, data: &Objects) -> Result<Kind, Decline> {
    let kind = match message.text(PROCESSING).and_then(|code| code.get(..2)) {
        Some("00") => Kind::Purchase,
        Some("31") => Kind::Balance,
        Some("60") => Kind::Load,
        _ => return Err(Decline::NotSupported),
    };
    let amount = message.text(AMOUNT).and_then(|fen| fen.parse().ok()).map(Amount::from_fen);
    let agrees = data.read(tags::TYPE) == Ok(kind.code())
        && (kind == Kind::Balance || amount == Some(data.amount(tags::AMOUNT)?));
    agrees.then_some(kind).ok_or(Decline::Malformed)
}

/// The batch and the trace number as one number.
fn trace_of(message: &Message) -> Option<u64> {
    let batch = message.text(DETAILS).and_then(|details| details.get(2..8)).unwrap_or_default();
    format!("{batch}{}", message.text(TRACE)?).parse().ok()
}

/// A savings account's available balance in yuan, with its sign.
fn balance_field(balance: Total) -> String {
    let sign = if balance < Total::ZERO { 'D' } else { 'C' };
    format!("1002156{sign}{:012}", balance.fen().unsigned_abs().min(999_999_999_999))
}
