//! From lines to messages: joining wrapped lines and T=0 bytes, and telling commands from answers.

use pboc_proto::secret_part;

use super::line::{Direction, Line};
use super::structure::{
    ends_in_status, has_header, has_right_length, is_command, is_read, is_whole_answer, lacking,
};
use super::wrappers;
use crate::Party;
use crate::decode::{iso8583, objects};

/// No message that we know is longer.
const MAX_MESSAGE: usize = 8192;
/// The procedure byte by which a T=0 card asks for time.
const WAIT: u8 = 0x60;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Command,
    Response,
    Reset,
    /// A frame, a host message, TLV, or nothing that we know.
    Other,
}

#[derive(Debug)]
pub(super) struct Message {
    pub(super) lines: Vec<usize>,
    pub(super) role: Role,
    pub(super) party: Option<Party>,
    pub(super) bytes: Vec<u8>,
    direction: Option<Direction>,
    /// The card has acknowledged the header with its INS, as under T=0.
    is_acknowledged: bool,
    /// A status word that was printed before its data.
    trailer: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Assembler {
    open: Option<Message>,
    pub(super) done: Vec<Message>,
    /// The INS and P3 of a command that has had no answer.
    awaited: Option<(u8, u8)>,
    /// This log's labels point the other way.
    is_mirrored: bool,
    /// What a line of labels alone said of the next line.
    heading: Option<(Option<Direction>, Option<Party>)>,
}

impl Assembler {
    /// Gives `false` for a line that holds nothing to read.
    pub(super) fn push(&mut self, number: usize, mut line: Line) -> bool {
        if let Some((direction, party)) = self.heading.take().filter(|_| line.is_bare) {
            (line.direction, line.party, line.is_bare) = (direction, party, false);
        }
        if line.bytes.is_empty() && !line.is_reset {
            self.heading = line.is_heading.then_some((line.direction, line.party));
            return line.is_heading && line.direction.is_some();
        }
        if let Some(answer) = line.answer.take() {
            let party = line.party;
            self.start(number, Role::Command, line);
            self.start(number, Role::Response, Line { bytes: answer, party, ..Line::default() });
            self.close();
            return true;
        }
        self.orient(&mut line);
        if self.extend(number, &line) {
            return true;
        }
        self.role_of(&line).map(|role| self.start(number, role, line)).is_some()
    }

    /// Ends the open message, as a blank line does.
    pub(super) fn close(&mut self) {
        let Some(mut message) = self.open.take() else { return };
        message.bytes.append(&mut message.trailer);
        self.done.push(message);
    }

    /// Learns from lines that can be only one thing which way the labels point.
    fn orient(&mut self, line: &mut Line) {
        let Some(direction) = line.direction else { return };
        if is_command(&line.bytes) && line.bytes.len() > 4 && !ends_in_status(&line.bytes) {
            self.is_mirrored = direction == Direction::Response;
        } else if line.bytes.ends_with(&[0x90, 0x00])
            && !has_header(&line.bytes)
            && self.awaited.is_some()
            && self.open.as_ref().is_none_or(|open| open.direction.is_none())
        {
            self.is_mirrored = direction == Direction::Command;
        }
        if self.is_mirrored && !line.is_status {
            let is_command = direction == Direction::Response;
            line.direction =
                Some(if is_command { Direction::Command } else { Direction::Response });
        }
    }

    fn role_of(&self, line: &Line) -> Option<Role> {
        let (bytes, is_awaited) = (&line.bytes[..], self.awaited.is_some());
        let (is_sent, is_received) = (
            line.direction == Some(Direction::Command),
            line.direction == Some(Direction::Response),
        );
        let is_atr = matches!(bytes, [0x3B | 0x3F, _, _, ..]) && !is_awaited;
        // In doubt, what would be a PIN or a key is taken for one, so that it is masked.
        let may_be_answer = is_awaited
            && secret_part(bytes).is_empty()
            && if is_received {
                ends_in_status(bytes)
            } else {
                !is_sent && bytes.ends_with(&[0x90, 0x00])
            };
        Some(match () {
            () if is_self_contained(bytes) => Role::Other,
            () if is_command(bytes) && !may_be_answer => Role::Command,
            () if is_atr || (line.is_reset && !has_header(bytes)) => Role::Reset,
            () if is_awaited && ends_in_status(bytes) && !(is_sent && has_header(bytes)) => {
                Role::Response
            }
            () if is_awaited && is_received => Role::Response,
            () if has_header(bytes)
                && (is_sent || !(ends_in_status(bytes) || objects::is_tlv(bytes))) =>
            {
                Role::Command
            }
            () if is_sent && has_right_length(bytes) && !objects::is_tlv(bytes) => Role::Command,
            () if is_awaited && line.is_bare => Role::Response,
            () if is_received && ends_in_status(bytes) => Role::Response,
            // Prose often holds a number or two.
            () if line.is_bare || line.direction.is_some() || bytes.len() > 4 => Role::Other,
            () => return None,
        })
    }

    fn start(&mut self, number: usize, role: Role, line: Line) {
        self.close();
        let Line { mut bytes, direction, party, .. } = line;
        // Under T=0 the card repeats the INS before its data.
        if let (Role::Response, Some((ins, p3))) = (role, self.awaited)
            && is_read(ins)
            && bytes.first() == Some(&ins)
            && bytes.len() == usize::from(p3) + 3
        {
            bytes.remove(0);
        }
        self.awaited = match (role, &bytes[..]) {
            (Role::Command, &[_, ins, _, _, ref rest @ ..]) => {
                Some((ins, rest.first().copied().unwrap_or(0)))
            }
            _ => None,
        };
        let trailer =
            if line.is_status && line.is_heading { std::mem::take(&mut bytes) } else { Vec::new() };
        let lines = vec![number];
        self.open =
            Some(Message { lines, role, party, bytes, direction, is_acknowledged: false, trailer });
    }

    /// Adds the line to the open message, if it belongs there.
    fn extend(&mut self, number: usize, line: &Line) -> bool {
        let Some(open) = self.open.as_mut().filter(|open| open.bytes.len() < MAX_MESSAGE) else {
            return false;
        };
        let bytes = &line.bytes[..];
        if open.role == Role::Command && open.takes_as_protocol(line) {
            return true;
        }
        let is_more = match open.role {
            Role::Command => open.continues_command(line),
            Role::Response
                if line.is_status && open.bytes.ends_with(bytes) && open.bytes.len() > 2 =>
            {
                return true;
            }
            _ if is_command(bytes) || is_self_contained(bytes) || line.is_reset => false,
            Role::Response => {
                !is_whole_answer(&open.bytes)
                    && (line.is_bare || line.direction == Some(Direction::Response))
            }
            Role::Other => line.is_bare && !is_whole(&open.bytes),
            Role::Reset => false,
        };
        if is_more {
            open.lines.push(number);
            open.bytes.extend_from_slice(bytes);
        }
        is_more
    }
}

impl Message {
    /// A procedure byte, or a tool's echo of the command that was typed.
    fn takes_as_protocol(&mut self, line: &Line) -> bool {
        if line.bytes == self.bytes && self.direction.is_none() && line.direction.is_some() {
            self.direction = line.direction;
            return true;
        }
        let is_from_card = line.direction != Some(Direction::Command);
        let is_ins =
            self.bytes.len() == 5 && !self.is_acknowledged && line.bytes[..] == self.bytes[1..2];
        self.is_acknowledged |= is_from_card && is_ins;
        is_from_card && (is_ins || (line.bytes == [WAIT] && line.direction.is_some()))
    }

    fn continues_command(&self, line: &Line) -> bool {
        let (lacking, bytes) = (lacking(&self.bytes), &line.bytes[..]);
        let is_same_side = line.is_bare || line.direction == Some(Direction::Command);
        match self.bytes[..] {
            _ if !is_same_side => false,
            [_, ins, _, _, _] if is_read(ins) => false,
            [_, _, _, _, _] if self.is_acknowledged => bytes.len() <= lacking,
            [_, _, _, _, _] => {
                (lacking..=lacking + 1).contains(&bytes.len())
                    && !is_command(bytes)
                    && !ends_in_status(bytes)
            }
            // Le may have a line to itself.
            _ if lacking == 0 => {
                bytes.len() == 1 && has_right_length(&[&self.bytes[..], bytes].concat())
            }
            _ => {
                let is_answer = bytes.len() < lacking && bytes.len() == 2 && ends_in_status(bytes);
                bytes.len() <= lacking + 1
                    && !is_answer
                    && (bytes.len() >= lacking || !is_command(bytes))
            }
        }
    }
}

/// A frame or a host message, which carries its own proof of being one.
fn is_self_contained(bytes: &[u8]) -> bool {
    wrappers::is_wrapped(bytes)
        || iso8583::Message::find(bytes).is_some_and(|message| message.is_whole())
}

fn is_whole(bytes: &[u8]) -> bool {
    is_whole_answer(bytes) || objects::is_tlv(bytes) || is_self_contained(bytes)
}
