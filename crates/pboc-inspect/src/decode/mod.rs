//! The decoder: it follows each card from exchange to exchange, and names what passes.

mod card;
mod data;
mod files;
mod instructions;
pub(crate) mod iso8583;
mod iterm;
pub(crate) mod layouts;
pub(crate) mod objects;
mod parameters;
mod pos;
mod session;

pub(crate) use instructions::Instruction;
use pboc_core::{Command, Explain, Lang, Status, bcd, say, tlv};
use pboc_proto::secure::Challenge;
use pboc_proto::{base, secret_part};
pub(crate) use session::Session;

use self::data::Setting;
use crate::exchange::hex;
use crate::follow::{Follower, Step};
use crate::{Exchange, Field, Keyring, Party, Transaction};

/// Where the data of a command APDU begins.
const DATA: usize = 5;
/// The most that GET RESPONSE is followed for.
const MAX_ANSWER: usize = 4096;

/// Decodes a conversation, one exchange at a time and in order.
pub struct Decoder {
    lang: Lang,
    card: Session,
    psam: Session,
    follower: Follower,
}

/// A response APDU as a log has it: some leave out the status word.
#[derive(Clone, Copy)]
pub(crate) struct Answer<'a> {
    pub(crate) data: &'a [u8],
    pub(crate) status: Option<Status>,
}

impl<'a> Answer<'a> {
    pub(crate) fn split(bytes: &'a [u8]) -> Self {
        let is_bare_template = || {
            matches!(bytes, [0x6F | 0x70 | 0x77, ..]) && {
                let mut objects = tlv::objects(bytes);
                matches!((objects.next(), objects.next()), (Some(Ok(_)), None))
            }
        };
        match *bytes {
            [ref data @ .., high @ (0x61..=0x6F | 0x90..=0x9F), low]
                if data.is_empty() || !is_bare_template() =>
            {
                Self { data, status: Some(Status::from_bytes([high, low])) }
            }
            _ => Self { data: bytes, status: None },
        }
    }

    pub(crate) fn refusal(self) -> Option<Status> {
        self.status.filter(|status| !matches!(status.to_bytes(), [0x90, 0x00] | [0x61 | 0x62, _]))
    }

    fn meaning(self, lang: Lang) -> Option<String> {
        let unknown = || say!(lang, "unknown status", "未知状态字");
        self.status.map(|status| status.meaning(lang).unwrap_or_else(unknown))
    }
}

impl Decoder {
    pub fn new(lang: Lang) -> Self {
        let (card, psam) = Default::default();
        Self { lang, card, psam, follower: Follower::new(lang) }
    }

    /// Checks every MAC, TAC and cryptogram under these keys.
    #[must_use]
    pub fn with_keys(mut self, keys: Keyring) -> Self {
        self.follower.keys = Some(keys);
        self
    }

    pub(crate) fn lang(&self) -> Lang {
        self.lang
    }

    /// Notes that a card was powered or reset.
    pub fn reset(&mut self, party: Party, atr: &[u8]) -> Exchange {
        let mut exchange = Exchange { party, response: hex(atr), ..Exchange::default() };
        exchange.name = say!(self.lang, "RESET", "RESET（复位）");
        match party {
            Party::Psam => self.psam = Session::default(),
            _ => {
                self.card = Session::default();
                self.follower.abandon();
                (exchange.checks, exchange.transactions) = self.follower.take();
            }
        }
        exchange
    }

    /// Decodes a command APDU and its response. `None` if no answer came, or none was recorded.
    pub fn exchange(&mut self, party: Party, command: &[u8], response: Option<&[u8]>) -> Exchange {
        self.exchange_at(None, party, command, response)
    }

    /// The transaction that is still under way, if any.
    pub fn finish(&mut self) -> Vec<Transaction> {
        self.end().transactions
    }

    /// What the end of a log settles.
    pub(crate) fn end(&mut self) -> Exchange {
        self.follower.end_requests_beyond(0);
        self.reset(Party::Card, &[])
    }

    pub(crate) fn exchange_at(
        &mut self,
        line: Option<usize>,
        party: Party,
        bytes: &[u8],
        response: Option<&[u8]>,
    ) -> Exchange {
        let (lang, secret, answer) = (self.lang, secret_part(bytes), response.map(Answer::split));
        let mut exchange = Exchange {
            line,
            party,
            command: hex(&bytes[..secret.start]) + &"**".repeat(secret.len()),
            response: hex(response.unwrap_or_default()),
            status: answer.and_then(|answer| answer.meaning(lang)),
            is_apdu: true,
            ..Exchange::default()
        };
        let command = Command::parse(bytes).unwrap_or_else(|error| {
            let name = lang.pick("malformed command", "命令格式有误");
            exchange.fields.push(Field::new(name, &[], error.explain(lang)));
            let header = bytes.first_chunk().copied().unwrap_or_default();
            Command::new(header).with_data(bytes.get(DATA..).unwrap_or_default())
        });
        if pboc_iterm::Instruction::is_terminal_class(command.cla) {
            exchange.party = Party::Iterm;
            let own = answer.and_then(|answer| iterm::meaning(answer.status?, lang));
            exchange.status = own.or(exchange.status);
        }
        let shown = (!secret.is_empty()).then(|| secret.start.saturating_sub(DATA));
        self.decode(&mut exchange, command, shown, answer);
        (exchange.checks, exchange.transactions) = self.follower.take();
        exchange.conceal();
        exchange
    }

    fn decode(
        &mut self,
        exchange: &mut Exchange,
        mut command: Command,
        shown: Option<usize>,
        answer: Option<Answer<'_>>,
    ) {
        let (party, lang) = (exchange.party, self.lang);
        let session = if party == Party::Psam { &mut self.psam } else { &mut self.card };
        let mut instruction = Instruction::identify(&command, party, session.scheme);
        exchange.name = instructions::full_name(instruction.describe(command.header()).0, lang);
        let setting = Setting { session, party, instruction, command: &command, lang };
        exchange.fields.extend(setting.command_fields(shown));

        let answer = match answer {
            Some(Answer { data, status: Some(status) })
                if party != Party::Iterm && base::is_whole_answer(&command, data, status) =>
            {
                exchange.status = Status::OK.meaning(lang);
                Some(Answer { data, status: Some(Status::OK) })
            }
            answer => answer,
        };
        // What GET RESPONSE brings is the answer to the command before it (JR/T 0025.1, 6.2.8),
        // and so is what an internet terminal's GET CERT RESPONSE brings.
        let mut data = Vec::new();
        if let Some(waiting) = session.waiting.take()
            && instruction == waiting.0.fetched_by()
        {
            (instruction, command, data) = waiting;
        }
        data.extend_from_slice(answer.map_or(&[], |answer| answer.data));
        if let Some([0x61 | 0x6C, _]) =
            answer.and_then(|answer| answer.status).map(Status::to_bytes)
        {
            session.waiting = (data.len() < MAX_ANSWER).then_some((instruction, command, data));
            return;
        }
        if !data.is_empty() {
            let setting = Setting { session, party, instruction, command: &command, lang };
            exchange.add_response_fields(setting.answer_fields(&data));
        }
        let answer = answer.map(|answer| Answer { data: &data, ..answer });
        if answer.and_then(Answer::refusal).is_none() {
            session.learn(instruction, &command, &data);
        } else if let Instruction::Base(base::Instruction::Select(how)) = instruction {
            session.card.note_refused(how, &command.data, answer.and_then(Answer::refusal));
        }
        let step =
            Step { line: exchange.line, party, instruction, command: &command, answer, session };
        self.follower.follow(&step);
        let is_challenge = instruction == Instruction::Base(base::Instruction::GetChallenge);
        session.challenge = Challenge::new(&data).filter(|_| is_challenge);
    }

    /// Bytes that no command precedes: an ISO 8583 message, an answer, or bare TLV.
    pub(crate) fn message(
        &mut self,
        line: usize,
        bytes: &[u8],
        is_answer: bool,
    ) -> Option<Exchange> {
        let (lang, answer) = (self.lang, Answer::split(bytes));
        let mut exchange = Exchange { line: Some(line), ..Exchange::default() };
        let is_known = |data| objects::is_tlv(data) || data.is_empty();
        if let Some(message) = iso8583::Message::find(bytes) {
            (exchange.party, exchange.name) = (Party::Host, message.name(lang));
            if message.is_answer() {
                exchange.response = hex(bytes);
                exchange.add_response_fields(message.fields(lang));
            } else {
                (exchange.command, exchange.fields) = (hex(bytes), message.fields(lang));
            }
            self.follower.follow_message(line, &message);
        } else if answer.status.is_some()
            && (is_known(answer.data) || (is_answer && !objects::is_tlv(bytes)))
        {
            exchange.name = say!(lang, "answer to an unrecorded command", "应答（命令未记录）");
            (exchange.response, exchange.status) = (hex(bytes), answer.meaning(lang));
            if is_known(answer.data) {
                exchange.add_response_fields(data::lone_answer(answer.data, lang));
            }
        } else {
            let objects = bare_objects(bytes)?;
            (exchange.name, exchange.response) = (say!(lang, "TLV data", "TLV 数据"), hex(bytes));
            exchange.add_response_fields(data::lone_answer(objects, lang));
            self.follower.follow_chip_data(objects, None);
        }
        (exchange.checks, exchange.transactions) = self.follower.take();
        exchange.conceal();
        Some(exchange)
    }
}

/// TLV, perhaps after the two bytes of length that field 55 has in its message.
fn bare_objects(bytes: &[u8]) -> Option<&[u8]> {
    let counted = bytes.split_at_checked(2).and_then(|(length, rest)| {
        let counted = rest.get(..usize::try_from(bcd::decode(length)?).ok()?).unwrap_or(rest);
        (length[0] < 3 && objects::starts_as_tlv(counted)).then_some(counted)
    });
    if objects::is_tlv(bytes) {
        return Some(bytes);
    }
    // Data that is cut off must show two good objects, or any bytes might pass.
    let is_cut = objects::starts_as_tlv(bytes) && tlv::objects(bytes).flatten().count() > 1;
    counted.or(is_cut.then_some(bytes))
}
