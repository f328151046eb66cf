//! A card that answers a trace's reads in any order.

use std::collections::HashMap;

use pboc_core::{CardLink, Command, LinkError, Status};
use pboc_proto::FileId;
use pboc_proto::base::{Instruction, Selection};

use crate::Replay;
use crate::trace::Event;

/// Gives each command the first answer that it got in the trace with the same file selected.
///
/// A reader can so go through a card in another order than the program that wrote the trace. What
/// the trace lacks is "not found". Use it only for commands that change nothing on a card.
#[derive(Debug)]
pub struct Recall {
    replay: Replay,
    /// `None` where the answer was lost.
    answers: HashMap<Question, Option<Vec<u8>>>,
    position: Position,
}

/// A command, after those that give it its meaning.
type Question = Vec<Vec<u8>>;

/// No card has deeper files, and a trace that selects on and on must stay cheap.
const LONGEST_QUESTION: usize = 8;

#[derive(Debug, Default)]
struct Position {
    /// The SELECTs that led to the current file.
    path: Question,
    last: Question,
}

impl From<Replay> for Recall {
    fn from(replay: Replay) -> Self {
        let mut answers = HashMap::new();
        let mut position = Position::default();
        let mut events = replay.events().peekable();
        while let Some(event) = events.next() {
            match (event, events.peek()) {
                (Event::Reset(_), _) => position = Position::default(),
                (Event::Command(command), next) => {
                    let answer = match next {
                        Some(Event::Response(answer)) => Some(answer.clone()),
                        _ => None,
                    };
                    let question = position.ask(command);
                    position.follow(command, answer.as_deref());
                    answers.entry(question).or_insert(answer);
                }
                _ => {}
            }
        }
        drop(events);
        Self { replay, answers, position: Position::default() }
    }
}

impl CardLink for Recall {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.position = Position::default();
        self.replay.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let answer = match self.answers.get(&self.position.ask(command)) {
            Some(recorded) => recorded.clone(),
            None => Some(Status::FILE_NOT_FOUND.to_bytes().to_vec()),
        };
        self.position.follow(command, answer.as_deref());
        answer.ok_or(LinkError::NoAnswer)
    }
}

impl Position {
    fn ask(&mut self, command: &[u8]) -> Question {
        let mut question = match role(command) {
            Role::SelectsFromAnywhere => Vec::new(),
            Role::FetchesAnswer => self.last.clone(),
            Role::SelectsFromHere | Role::Other => self.path.clone(),
        };
        question.push(command.to_vec());
        question.drain(..question.len().saturating_sub(LONGEST_QUESTION));
        self.last.clone_from(&question);
        question
    }

    fn follow(&mut self, command: &[u8], answer: Option<&[u8]>) {
        let is_select = matches!(role(command), Role::SelectsFromAnywhere | Role::SelectsFromHere);
        // Success, an answer that waits for GET RESPONSE, or a warning such as "blocked".
        let is_accepted = matches!(answer, Some([.., 0x90 | 0x61 | 0x62, _]));
        if is_select && is_accepted {
            self.path.clone_from(&self.last);
        }
    }
}

enum Role {
    SelectsFromAnywhere,
    SelectsFromHere,
    FetchesAnswer,
    Other,
}

fn role(command: &[u8]) -> Role {
    let Ok(command) = Command::parse(command) else { return Role::Other };
    let names_mf = command.data.is_empty() || command.data == FileId::MF.0;
    match Instruction::parse(command.header()) {
        Ok(Some(Instruction::Select(Selection::FirstNamed))) => Role::SelectsFromAnywhere,
        Ok(Some(Instruction::Select(Selection::ById))) if names_mf => Role::SelectsFromAnywhere,
        Ok(Some(Instruction::Select(_))) => Role::SelectsFromHere,
        Ok(Some(Instruction::GetResponse)) => Role::FetchesAnswer,
        _ => Role::Other,
    }
}
