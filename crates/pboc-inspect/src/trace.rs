//! Our own traces, and the card that plays one back.

use std::collections::VecDeque;

use pboc_core::{CardLink, Explain, Hex, Lang, LinkError, Status, hex, say, text};
use pboc_proto::purse::{BalanceQuery, Instruction};
use pboc_proto::secret_part;

use crate::{LogError, Party};

/// The first line of a trace.
pub const TRACE_HEADER: &str = "# pboc trace 1";

/// What a line of a trace records. A masked byte reads as 00.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    Reset(Vec<u8>),
    Command(Vec<u8>),
    Response(Vec<u8>),
    Failure(String),
}

pub(crate) fn refuse_newer(line: &str) -> Result<(), LogError> {
    let is_newer = line.starts_with("# pboc trace ") && line.trim_end() != TRACE_HEADER;
    if is_newer { Err(LogError::NewerTrace) } else { Ok(()) }
}

/// Reads `DATE TIME PARTY MARK REST`.
pub(crate) fn parse(line: &str) -> Option<(Party, Event)> {
    let mut words = line.trim().splitn(5, ' ');
    let (_date, _time, party) = (words.next()?, words.next()?, words.next()?);
    let party = [Party::Card, Party::Psam, Party::Iterm].into_iter().find(|p| p.name() == party)?;
    let (mark, rest) = (words.next()?, words.next().unwrap_or_default());
    let bytes = || hex::decode(&rest.replace('*', "0")).ok();
    let event = match mark {
        ">" => Event::Command(bytes()?),
        "<" => Event::Response(bytes()?),
        "ATR" => Event::Reset(bytes()?),
        "!" => Event::Failure(text::printable(rest)),
        _ => return None,
    };
    Some((party, event))
}

/// A card that gives the answers of a trace, in order, for as long as it gets the trace's commands.
///
/// It stops with an error that names the line at the first command that differs. The trace's
/// masked bytes match anything, and so do the time and the MAC in the purse's second steps, which
/// no later run can repeat. T-Union's questions about an overdraft, which not every terminal asks,
/// are refused where the trace lacks them. So is the question for a bank card's balance just before
/// GET PROCESSING OPTIONS.
#[derive(Debug)]
pub struct Replay {
    events: VecDeque<(usize, Event)>,
}

impl Replay {
    /// Takes one party's lines from a trace.
    pub fn new(trace: &str, party: Party) -> Result<Self, LogError> {
        let mut events = VecDeque::new();
        for (number, line) in (1..).zip(trace.lines()) {
            refuse_newer(line)?;
            if line.trim().is_empty() || line.trim_start().starts_with('#') {
                continue;
            }
            let (of, event) = parse(line).ok_or(LogError::NotATrace { line: number })?;
            events.extend((of == party).then_some((number, event)));
        }
        Ok(Self { events })
    }

    pub(crate) fn events(&self) -> impl Iterator<Item = &Event> {
        self.events.iter().map(|(_, event)| event)
    }

    fn answer(&mut self) -> Result<Vec<u8>, LinkError> {
        match self
            .events
            .pop_front_if(|(_, event)| matches!(event, Event::Response(_) | Event::Failure(_)))
        {
            Some((_, Event::Response(bytes))) => Ok(bytes),
            _ => Err(LinkError::NoAnswer),
        }
    }

    fn awaits_options(&self) -> bool {
        let Some((_, Event::Command(next))) = self.events.front() else { return false };
        next.starts_with(&[0x80, 0xA8])
    }

    fn strayed(&self, command: &[u8]) -> LinkError {
        let shown = |command: &[u8]| Hex(&command[..secret_part(command).start]).to_string();
        let expected = self.events.front().map(|(line, event)| match event {
            Event::Command(expected) => (*line, shown(expected)),
            _ => (*line, "RESET".into()),
        });
        LinkError::device(&Strayed { sent: shown(command), expected })
    }
}

impl CardLink for Replay {
    /// A reset that the trace lacks here changes nothing, so a trace may begin at any command.
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        match self
            .events
            .pop_front_if(|(_, event)| matches!(event, Event::Reset(_) | Event::Failure(_)))
        {
            Some((_, Event::Reset(atr))) => Ok(atr),
            Some(_) => Err(LinkError::NoCard),
            None => Ok(vec![0x3B, 0x00]),
        }
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let is_next = |(_, event): &mut (_, _)| matches!(event, Event::Command(recorded) if is_same(recorded, command));
        match self.events.pop_front_if(is_next) {
            Some(_) => self.answer(),
            None if asks_for_overdraft(command) => Ok(Status::WRONG_P1_P2.to_bytes().to_vec()),
            None if asks_for_cash(command) && self.awaits_options() => {
                Ok(Status::DATA_NOT_FOUND.to_bytes().to_vec())
            }
            None => Err(self.strayed(command)),
        }
    }
}

fn asks_for_overdraft(command: &[u8]) -> bool {
    let parsed = command.first_chunk().map(|&header| Instruction::parse(header));
    matches!(parsed, Some(Ok(Some(Instruction::GetBalance(_, query)))) if query != BalanceQuery::Available)
}

/// GET DATA of tag 9F79.
fn asks_for_cash(command: &[u8]) -> bool {
    command.starts_with(&[0x80, 0xCA, 0x9F, 0x79])
}

fn is_same(recorded: &[u8], sent: &[u8]) -> bool {
    let fixed = match recorded {
        [0x80, 0x52 | 0x54 | 0x58 | 0x70, ..] if recorded.len() > 12 => 5,
        _ => secret_part(recorded).start,
    };
    recorded.len() == sent.len() && recorded[..fixed] == sent[..fixed]
}

struct Strayed {
    sent: String,
    expected: Option<(usize, String)>,
}

impl Explain for Strayed {
    fn explain(&self, lang: Lang) -> String {
        let sent = &self.sent;
        match &self.expected {
            Some((line, expected)) => say!(
                lang,
                "line {line} of the trace has {expected}, but {sent} was sent",
                "跟踪文件第 {line} 行是 {expected}，而发送的是 {sent}"
            ),
            None => say!(lang, "the trace ends before {sent}", "跟踪文件在 {sent} 之前已结束"),
        }
    }
}
