//! From messages to exchanges: each command with its answer.

use std::collections::VecDeque;

use pboc_core::{Lang, say};
use pboc_proto::psam;

use super::assemble::{Message, Role};
use super::wrappers::{self, Content, Wrapped};
use super::{Entry, Unread, no_message};
use crate::exchange::hex;
use crate::trace::Event;
use crate::{Decoder, Exchange, Field, Party};

pub(super) struct Pairer {
    decoder: Decoder,
    /// The command that awaits its answer, and its line.
    pending: Option<(usize, Wrapped)>,
    pub(super) entries: VecDeque<Entry>,
}

/// What came back: bytes, or else perhaps a reason why none did.
#[derive(Default)]
struct Reply<'a> {
    bytes: Option<&'a [u8]>,
    failure: Option<String>,
    fields: Vec<Field>,
}

impl Pairer {
    pub(super) fn new(decoder: Decoder) -> Self {
        Self { decoder, pending: None, entries: VecDeque::new() }
    }

    pub(super) fn lang(&self) -> Lang {
        self.decoder.lang()
    }

    pub(super) fn unread(&mut self, line: usize, reason: String) {
        self.entries.push_back(Entry::Unread(Unread { line, reason }));
    }

    pub(super) fn finish(&mut self) {
        self.reply(Reply::default());
        let mut last = self.decoder.end();
        if last.checks.is_empty() {
            return self.entries.extend(last.transactions.into_iter().map(Entry::Transaction));
        }
        last.name = say!(self.lang(), "end of the log", "日志结束");
        self.emit(last);
    }

    /// A line of one of our traces.
    pub(super) fn event(&mut self, line: usize, party: Party, event: Event) {
        match event {
            Event::Command(bytes) => self.command(line, party, bytes),
            Event::Response(bytes) => self.response(&[line], &bytes),
            Event::Reset(atr) => {
                self.reset(line, party, Reply { bytes: Some(&atr), ..Reply::default() })
            }
            Event::Failure(cause) => {
                let reply = Reply { failure: Some(cause), ..Reply::default() };
                if self.pending.is_some() {
                    self.reply(reply)
                } else {
                    self.reset(line, party, reply)
                }
            }
        }
    }

    pub(super) fn message(&mut self, Message { lines, role, party, bytes, .. }: Message) {
        let is_for_psam = || {
            bytes.first_chunk().is_some_and(|&header| {
                header[0] == 0x80 && matches!(psam::Instruction::parse(header), Ok(Some(_)))
            })
        };
        match role {
            Role::Command => {
                let party = party.unwrap_or(if is_for_psam() { Party::Psam } else { Party::Card });
                self.command(lines[0], party, bytes);
            }
            Role::Response => self.response(&lines, &bytes),
            Role::Reset => self.reset(
                lines[0],
                party.unwrap_or_default(),
                Reply { bytes: Some(&bytes), ..Reply::default() },
            ),
            Role::Stray => self.unread(lines[0], no_message(self.lang())),
            Role::Other => match wrappers::unwrap(&bytes, self.lang()) {
                Ok(messages) if messages.is_empty() => self.alone(&lines, &bytes, false),
                Ok(messages) => {
                    messages.into_iter().for_each(|message| self.wrapped(lines[0], message))
                }
                Err(damage) => lines.iter().for_each(|&line| self.unread(line, damage.clone())),
            },
        }
    }

    fn command(&mut self, line: usize, party: Party, payload: Vec<u8>) {
        self.wrapped(line, Wrapped { content: Content::Apdu(party), payload, fields: Vec::new() });
    }

    fn reset(&mut self, line: usize, party: Party, reply: Reply<'_>) {
        self.wrapped(
            line,
            Wrapped { content: Content::PowerOn(party), payload: Vec::new(), fields: Vec::new() },
        );
        self.reply(reply);
    }

    fn response(&mut self, lines: &[usize], bytes: &[u8]) {
        match self.pending {
            Some(_) => self.reply(Reply { bytes: Some(bytes), ..Reply::default() }),
            None => self.alone(lines, bytes, true),
        }
    }

    fn alone(&mut self, lines: &[usize], bytes: &[u8], is_answer: bool) {
        self.reply(Reply::default());
        let Some(exchange) = self.decoder.message(lines[0], bytes, is_answer) else {
            let reason = say!(
                self.lang(),
                "the bytes are no APDU, frame, message or TLV",
                "这些字节不是 APDU、数据包、报文或 TLV"
            );
            return lines.iter().for_each(|&line| self.unread(line, reason.clone()));
        };
        self.emit(exchange);
    }

    fn wrapped(&mut self, line: usize, message: Wrapped) {
        if matches!(message.content, Content::Wait) {
            return;
        }
        let Content::Answer(status, is_success) = message.content else {
            self.reply(Reply::default());
            self.pending = Some((line, message));
            return;
        };
        let name = say!(self.lang(), "answer to an unrecorded command", "应答（命令未记录）");
        let unrecorded =
            Wrapped { content: Content::Own(name), payload: Vec::new(), fields: Vec::new() };
        self.pending.get_or_insert((line, unrecorded));
        let (bytes, failure) =
            (is_success.then_some(&message.payload[..]), (!is_success).then_some(status));
        self.reply(Reply { bytes, failure, fields: message.fields });
    }

    /// Decodes the pending command, if there is one.
    fn reply(&mut self, Reply { bytes, failure, mut fields }: Reply<'_>) {
        let Some((line, command)) = self.pending.take() else { return };
        let mut exchange = match command.content {
            Content::Apdu(party) => {
                self.decoder.exchange_at(Some(line), party, &command.payload, bytes)
            }
            Content::PowerOn(party) if fields.is_empty() => {
                self.decoder.reset(party, bytes.unwrap_or_default())
            }
            Content::PowerOn(party) => {
                let (atr, more) = wrappers::atr_of(bytes.unwrap_or_default(), self.lang());
                fields.extend(more);
                self.decoder.reset(party, &atr)
            }
            Content::Answer(..) | Content::Wait => return,
            Content::Own(name) => {
                let (command, response) = (hex(&command.payload), hex(bytes.unwrap_or_default()));
                Exchange { party: Party::Reader, name, command, response, ..Exchange::default() }
            }
        };
        (exchange.line, exchange.status) = (Some(line), failure.or(exchange.status));
        exchange.fields.splice(..0, command.fields);
        exchange.add_response_fields(fields);
        self.emit(exchange);
    }

    fn emit(&mut self, mut exchange: Exchange) {
        let ended = std::mem::take(&mut exchange.transactions);
        self.entries.push_back(Entry::Exchange(exchange));
        self.entries.extend(ended.into_iter().map(Entry::Transaction));
    }
}
