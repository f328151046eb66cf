//! UnionPay's POS protocol: ISO 8583 messages in, and the issuer's answers out.

mod downloads;
mod end_of_day;
mod financial;
mod keys;

use keys::Session;
use pboc_core::Hex;
use pboc_proto::TerminalId;
use pboc_proto::bank::iso8583::{MAC, Message};
use pboc_proto::bank::pos::{Details, KeyScheme, Network, field};
use pboc_proto::bank::{CardNumber, Objects, Pan, ResponseCode};
use pboc_proto::issuer::Decline;

use super::cards::number_of;
use super::codes::{FAULT, SIGN_IN_AGAIN, UNKNOWN_TERMINAL, WRONG_MAC};
use super::slips::{Settlement, month_and_day};
use crate::error::{ErrorKind, HostError};
use crate::register::{Caller, Role, terminals};
use crate::scheme::Host;

/// What an answer repeats of its request.
const REPEATED: &[u8] = &[
    field::PAN,
    field::PROCESSING,
    field::AMOUNT,
    field::TRACE,
    field::EXPIRY,
    field::PSN,
    field::CONDITION,
    field::TERMINAL,
    field::MERCHANT,
    field::CURRENCY,
    field::DETAILS,
];

/// Field 39 of a request that got no further.
struct Refusal(ResponseCode);

type Served<T = ResponseCode> = Result<T, Refusal>;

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
        Self(FAULT)
    }
}

/// A request from a terminal that has signed in.
struct Call<'a> {
    request: &'a Message,
    terminal: TerminalId,
    session: &'a Session,
}

impl Host {
    /// The answer to one message of a POS terminal. Both are without the frame's length. Bytes that
    /// are no request get no answer.
    pub fn answer_pos(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let request = Message::parse(bytes).ok().filter(|message| message.kind & 0x10 == 0)?;
        let (mut reply, now) = (request.reply(REPEATED), self.now());
        let trace = request.text(field::TRACE).unwrap_or("000000");
        reply.set(field::TIME, Hex(&now.time()).to_string());
        reply.set(field::DATE, month_and_day(now));
        reply.set(field::ACQUIRER, "00000000");
        reply.set(field::REFERENCE, format!("{}{trace}", Hex(&now.time())));

        let mut signer = None;
        let (Ok(code) | Err(Refusal(code))) =
            self.serve_pos(bytes, &request, &mut reply, &mut signer);
        reply.set(field::RESPONSE, code.0);
        tracing::info!(kind = format!("{:04X}", request.kind), %code, "pos");
        if let Some(key) = signer {
            reply.sign(&key).ok()?;
        }
        reply.encode().ok()
    }

    /// Leaves in `signer` the key that the answer is to be signed with.
    fn serve_pos(
        &self,
        bytes: &[u8],
        request: &Message,
        reply: &mut Message,
        signer: &mut Option<pboc_crypto::Key>,
    ) -> Served {
        let terminal = self.terminal_of(request)?;
        // The last bit marks a message that is sent again.
        let message_type = request.kind & !0x01;
        let network = Details::of(request).network();
        if let (0x0800, Some(scheme)) = (message_type, network.and_then(KeyScheme::asked_by)) {
            self.sign_in(terminal, scheme, request, reply)?;
            return Ok(ResponseCode::APPROVED);
        }

        let session = self.pos_session(terminal)?;
        let has_mac = request.get(MAC).is_some();
        // Signing any other answer would give anyone a MAC over fields of their own choice.
        if let Some(Session { keys, .. }) = &session
            && has_mac
            && Message::is_signed(bytes, &keys.mac)
        {
            *signer = Some(keys.mac.clone());
        }
        let needs_mac = match message_type {
            0x0800 | 0x0820 => return self.manage(terminal, network, request, reply),
            0x0100 | 0x0200 | 0x0220 | 0x0400 | 0x0620 => true,
            0x0500 | 0x0320 => has_mac,
            _ => return Err(Decline::NotSupported.into()),
        };
        let session = &session.ok_or(Refusal(SIGN_IN_AGAIN))?;
        if needs_mac && signer.is_none() {
            return Err(Refusal(WRONG_MAC));
        }

        let call = &Call { request, terminal, session };
        match message_type {
            0x0500 => self.settle_batch(call, reply),
            0x0320 => self.take_upload(call),
            0x0400 => self.take_reversal(call),
            0x0620 => self.take_script_notice(call),
            _ => self.take_request(call, reply),
        }
    }

    fn terminal_of(&self, request: &Message) -> Served<TerminalId> {
        let terminal = request.text(field::TERMINAL).and_then(TerminalId::from_digits);
        let terminal = terminal.ok_or(Refusal(UNKNOWN_TERMINAL))?;
        match self.store().read(|tx| terminals::ensure_registered(tx, terminal)) {
            Err(error) if error.kind() == ErrorKind::Storage => Err(error.into()),
            known => known.map_err(|_| Refusal(UNKNOWN_TERMINAL)),
        }
    }

    /// The messages of network management, but for the sign-in. None has a secret or moves money.
    fn manage(
        &self,
        terminal: TerminalId,
        network: Option<Network>,
        request: &Message,
        reply: &mut Message,
    ) -> Served {
        let asked = request.get(field::PAYLOAD).unwrap_or_default();
        let payload = match network.ok_or(Decline::NotSupported)? {
            Network::ListKeys => self.list_keys(asked)?,
            Network::FetchKey => self.fetch_key(asked)?,
            Network::ListAids => downloads::list_aids(asked),
            Network::FetchAid => downloads::fetch_aid(asked),
            Network::Parameters => self.terminal_parameters(terminal)?,
            Network::SignOut => {
                self.store().write(|tx| Settlement::close_agreed(tx, terminal, None))?;
                return Ok(ResponseCode::APPROVED);
            }
            Network::Echo
            | Network::Status
            | Network::KeysDone
            | Network::AidsDone
            | Network::ParametersDone => return Ok(ResponseCode::APPROVED),
            _ => return Err(Decline::NotSupported.into()),
        };
        reply.set(field::PAYLOAD, payload);
        Ok(ResponseCode::APPROVED)
    }

    /// The card that made a request's cryptogram.
    fn card_in(&self, call: &Call<'_>) -> Served<CardNumber> {
        let pan = call.pan()?;
        match call.request.text(field::PSN).map(str::parse) {
            Some(Ok(psn @ ..100)) => Ok(CardNumber { pan, psn }),
            Some(_) => Err(Decline::Malformed.into()),
            None => Ok(self.store().read(|tx| number_of(tx, pan))?),
        }
    }
}

impl Call<'_> {
    fn caller(&self) -> Caller {
        Caller { role: Role::Terminal, terminal: Some(self.terminal), enterprise: None }
    }

    fn pan(&self) -> Served<Pan> {
        let digits = match self.request.text(field::PAN) {
            Some(digits) => Some(digits.into()),
            None => self.track2().and_then(|track| track.split('D').next().map(String::from)),
        };
        Ok(digits.and_then(|digits: String| digits.parse().ok()).ok_or(Decline::UnknownCard)?)
    }

    fn track2(&self) -> Option<String> {
        let track = self.request.text(field::TRACK2)?;
        if self.security_digit(2) == Some(b'1') {
            return self.session.keys.decrypt_track(track);
        }
        Some(track.into())
    }

    fn security_digit(&self, index: usize) -> Option<u8> {
        self.request.get(field::SECURITY)?.get(index).copied()
    }

    /// Real terminals pad field 55 or cut its last object. What is needed must still be there.
    fn chip_data(&self) -> Objects {
        let mut data = Objects::default();
        let _ = data.absorb(self.request.get(field::CHIP).unwrap_or_default());
        data
    }
}
