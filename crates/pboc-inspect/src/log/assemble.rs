//! From lines to messages: joining wrapped lines and T=0 bytes, and telling commands from answers.

use pboc_proto::secret_part;

use super::labels::Direction;
use super::line::Line;
use super::margins::Due;
use super::structure::{
    asked_by, ends_in_status, has_header, has_right_length, has_status, is_command, is_read,
    is_whole_answer, lacking,
};
use super::wrappers::is_self_contained;
use crate::Party;
use crate::decode::objects;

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
    /// It seemed to begin an answer, until the answer came.
    Stray,
}

/// What the first line of an answer is.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Opening {
    Plain,
    /// Labelled as the status word, which the data may follow.
    Status,
    /// Data with no direction and no status word.
    Data,
    /// Digits alone, which may be a timing.
    Number,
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
    opening: Opening,
    /// The labels of the first line, and of its last echo.
    wordings: [Option<u64>; 2],
}

#[derive(Default)]
pub(super) struct Assembler {
    open: Option<Message>,
    pub(super) done: Vec<Message>,
    /// The last command, if no other message has come since but its answer.
    command: Vec<u8>,
    is_awaited: bool,
    /// This log's labels point the other way.
    is_mirrored: bool,
    /// What a line of labels alone said of the next line.
    heading: Option<Line>,
}

impl Assembler {
    pub(super) fn due(&self) -> Due {
        match self.open.as_ref().map(|open| (open.role, &open.bytes[..])) {
            Some((Role::Command, bytes @ &[_, ins, ..])) if lacking(bytes) > 0 && !is_read(ins) => {
                Due::Rest
            }
            _ if self.is_awaited => Due::Answer,
            Some((Role::Response, bytes)) if !is_whole_answer(bytes) => Due::RestOfAnswer,
            Some((Role::Other, bytes)) if !is_whole(bytes) => Due::Rest,
            _ => Due::Nothing,
        }
    }

    /// How many bytes of data the last command asked for.
    pub(super) fn asked(&self) -> Option<usize> {
        asked_by(&self.command)
    }

    /// Gives `false` for a line that holds nothing to read.
    pub(super) fn push(&mut self, number: usize, mut line: Line) -> bool {
        if let Some(heading) = self.heading.take().filter(|_| line.is_bare) {
            let Line { direction, party, is_data, wording, is_wrapped, .. } = heading;
            line = Line { direction, party, is_data, wording, is_wrapped, is_bare: false, ..line };
        }
        if line.bytes.is_empty() && !line.is_reset {
            let is_read = line.is_data || (line.is_heading && line.direction.is_some());
            self.heading = line.is_heading.then_some(line);
            return is_read;
        }
        if let Some(answer) = line.answer.take() {
            let party = line.party;
            self.start(number, Role::Command, line);
            self.start(number, Role::Response, Line { bytes: answer, party, ..Line::default() });
            self.close();
            return true;
        }
        self.orient(&mut line);
        self.drop_false_start(&line);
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
            && self.is_awaited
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

    /// Gives up what seemed to be the start of an answer, if this line is the answer itself.
    fn drop_false_start(&mut self, line: &Line) {
        let Some(open) = self.open.as_mut().filter(|open| open.lines.len() == 1) else { return };
        let (bytes, is_received) = (&line.bytes[..], line.direction == Some(Direction::Response));
        let is_longer = bytes.len() > open.bytes.len().max(2) && is_whole_answer(bytes);
        let is_answer = match open.opening {
            Opening::Number if bytes.len() <= 2 => is_received && !line.is_status,
            Opening::Number | Opening::Data => is_longer || (is_received && bytes.len() > 2),
            _ => false,
        };
        if is_answer && !is_command(bytes) {
            (open.role, self.is_awaited) = (Role::Stray, true);
            self.close();
        }
    }

    /// Whether a line is the data of the last command's answer: by its label, or
    /// under any label by the length that was asked for or by being a template.
    fn is_answer_data(&self, line: &Line) -> bool {
        let bytes = &line.bytes[..];
        let is_asked = self.asked() == Some(bytes.len());
        let is_template = || matches!(bytes, [0x6F | 0x70 | 0x77, ..]) && objects::is_tlv(bytes);
        line.direction != Some(Direction::Command)
            && self.command.len() > 4
            && if is_command(bytes) {
                (line.is_data || line.direction.is_some())
                    && is_asked
                    && secret_part(bytes).is_empty()
            } else {
                line.is_data || (!line.is_reset && (is_asked || is_template()))
            }
    }

    fn role_of(&self, line: &Line) -> Option<Role> {
        let (bytes, is_awaited) = (&line.bytes[..], self.is_awaited);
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
            () if may_be_answer && self.asked() == Some(bytes.len() - 2) => Role::Response,
            () if is_self_contained(bytes) => Role::Other,
            () if self.due() == Due::Answer && self.is_answer_data(line) => Role::Response,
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
            // Giving up on the answer for a remark would part it from its command.
            () if is_awaited
                && line.direction.is_none()
                && !objects::starts_as_tlv(bytes)
                && bytes.len() <= 16 =>
            {
                return None;
            }
            // Prose often holds a number or two.
            () if line.is_bare || line.direction.is_some() || bytes.len() > 4 => Role::Other,
            () => return None,
        })
    }

    fn start(&mut self, number: usize, role: Role, line: Line) {
        self.close();
        let opening = self.opening_of(role, &line);
        let Line { mut bytes, direction, party, .. } = line;
        // Under T=0 the card repeats the INS before its data.
        if let (Role::Response, &[_, ins, _, _, p3, ..]) = (role, &self.command[..])
            && self.is_awaited
            && is_read(ins)
            && bytes.first() == Some(&ins)
            && bytes.len() == usize::from(p3) + 3
        {
            bytes.remove(0);
        }
        match role {
            Role::Command => self.command.clone_from(&bytes),
            Role::Response if self.is_awaited => {}
            _ => self.command.clear(),
        }
        self.is_awaited = role == Role::Command && bytes.len() >= 4;
        let trailer =
            if line.is_status && line.is_heading { std::mem::take(&mut bytes) } else { Vec::new() };
        let (lines, wordings) = (vec![number], [line.wording; 2]);
        self.open = Some(Message {
            lines,
            role,
            party,
            bytes,
            direction,
            is_acknowledged: false,
            trailer,
            opening,
            wordings,
        });
    }

    fn opening_of(&self, role: Role, line: &Line) -> Opening {
        let bytes = &line.bytes[..];
        match () {
            () if role != Role::Response || !self.is_awaited => Opening::Plain,
            () if line.is_status && bytes.len() == 2 && !line.is_heading => Opening::Status,
            () if line.direction.is_some() || is_whole_answer(bytes) => Opening::Plain,
            () if line.is_bare && line.is_number => Opening::Number,
            () if line.is_bare => Opening::Plain,
            () => Opening::Data,
        }
    }

    /// Adds the line to the open message, if it belongs there.
    fn extend(&mut self, number: usize, line: &Line) -> bool {
        let asked = self.asked();
        let follows_status = self.open.as_ref().is_some_and(|open| open.opening == Opening::Status)
            && !line.is_status
            && (line.is_data || line.is_bare)
            && self.is_answer_data(line);
        let Some(open) = self.open.as_mut().filter(|open| open.bytes.len() < MAX_MESSAGE) else {
            return false;
        };
        let bytes = &line.bytes[..];
        if open.takes_as_echo(line) || (open.role == Role::Command && open.takes_as_protocol(line))
        {
            return true;
        }
        let is_more = match open.role {
            Role::Command => open.continues_command(line),
            Role::Response if follows_status && matches!(*open.bytes, [0x90 | 0x62 | 0x63, _]) => {
                let status = std::mem::take(&mut open.bytes);
                open.trailer = if has_status(bytes, &status, asked) { Vec::new() } else { status };
                open.opening = Opening::Plain;
                true
            }
            Role::Response
                if line.is_status
                    && bytes.len() <= 2
                    && open.opening != Opening::Status
                    && (open.bytes.len() > 2 || asked == Some(2)) =>
            {
                if has_status(&open.bytes, bytes, asked) {
                    return true;
                }
                asked == Some(open.bytes.len()) || !is_whole_answer(&open.bytes)
            }
            _ if is_command(bytes) || is_self_contained(bytes) || line.is_reset => false,
            Role::Response => {
                !is_whole_answer(&open.bytes)
                    && (line.is_bare
                        || line.direction.map_or(line.is_data, |side| side == Direction::Response))
            }
            Role::Other => line.is_bare && !is_whole(&open.bytes),
            Role::Reset | Role::Stray => false,
        };
        if is_more {
            open.lines.push(number);
            open.bytes.extend_from_slice(bytes);
            if open.role == Role::Command {
                self.command.clone_from(&open.bytes);
            }
        }
        is_more
    }
}

impl Message {
    /// A tool's echo of what was typed or printed. A command that is sent twice has the same labels
    /// both times, and an echo has others.
    fn takes_as_echo(&mut self, line: &Line) -> bool {
        let is_same = line.bytes == self.bytes;
        let is_reworded = line.wording.is_some()
            && !self.wordings.contains(&line.wording)
            && line.party == self.party;
        let is_echo = match (self.role, line.direction) {
            (Role::Command, Some(_)) if is_same && self.direction.is_none() => true,
            (Role::Command, Some(Direction::Command)) => {
                let is_secured = line.is_wrapped
                    && is_command(&line.bytes)
                    && line.bytes.get(1..4) == self.bytes.get(1..4);
                is_reworded && (is_same || is_secured)
            }
            (Role::Response, Some(Direction::Response)) => {
                is_same && is_reworded && is_whole_answer(&self.bytes)
            }
            _ => false,
        };
        if is_echo {
            (self.direction, self.wordings[1]) = (line.direction, line.wording);
            self.bytes.clone_from(&line.bytes);
        }
        is_echo
    }

    /// A procedure byte.
    fn takes_as_protocol(&mut self, line: &Line) -> bool {
        let is_from_card = line.direction != Some(Direction::Command);
        let is_ins =
            self.bytes.len() == 5 && !self.is_acknowledged && line.bytes[..] == self.bytes[1..2];
        self.is_acknowledged |= is_from_card && is_ins;
        is_from_card && (is_ins || (line.bytes == [WAIT] && line.direction.is_some()))
    }

    fn continues_command(&self, line: &Line) -> bool {
        let (lacking, bytes) = (lacking(&self.bytes), &line.bytes[..]);
        let is_same_side = line.is_bare
            || line
                .direction
                .map_or(line.is_data && lacking > 0, |side| side == Direction::Command);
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

fn is_whole(bytes: &[u8]) -> bool {
    is_whole_answer(bytes) || objects::is_tlv(bytes) || is_self_contained(bytes)
}
