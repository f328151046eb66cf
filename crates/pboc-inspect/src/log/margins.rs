//! Telling times, thread numbers and timings from the bytes beside them.
//!
//! An answer may hold any digits, but a command proves itself by its header and its length. So
//! the numbers around the last command show which to leave out of the lines that follow. Where
//! nothing settles it, the line is refused: a guess would put a wrong balance on the screen.

use std::ops::Range;

use super::groups::{
    MOST, SUCCESS, are_like, bytes_of, drop_measures, figure, holds_status, is_apart, is_bracketed,
    is_like, is_number, is_set_off, keep, numbers_at_end, stretches, tail_of_command, within,
};
use super::labels::{PARTS, STATUS, names_data};
use super::structure::{asked_by, ends_in_status, is_command, is_offset, is_whole_answer};
use super::token::{Figure, Token};
use super::wrappers::is_self_contained;
use crate::decode::objects;

/// What the lines so far leave to come.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Due {
    Nothing,
    Answer,
    RestOfAnswer,
    /// Of a command or of another message.
    Rest,
}

/// The line has a number that may or may not be part of an answer.
pub(super) struct Doubt;

/// The numbers on the last command's line.
#[derive(Default)]
pub(super) struct Margins {
    /// Each stretch of numbers that came before a label, and so before the command.
    early: Vec<Vec<Figure>>,
    /// Right before the command, and right after it.
    lead: Vec<Figure>,
    tail: Vec<Figure>,
    /// The labels of the numbers further on.
    labels: Vec<String>,
    /// The command's first group, and whether it had no other.
    command: Option<(Figure, bool)>,
    /// How much data it asks for.
    asked: Option<usize>,
    /// How many digits the times have that lines begin with.
    time_width: Option<usize>,
    /// Whether answers have the numbers that lead commands, once one has shown it.
    are_answers_led: Option<bool>,
}

impl Margins {
    /// Takes out of the line every group that is a number and not bytes.
    pub(super) fn trim(
        &mut self,
        tokens: &mut Vec<Token>,
        due: Due,
        asked: Option<usize>,
    ) -> Result<(), Doubt> {
        self.asked = asked;
        drop_measures(tokens);
        let stretches = stretches(tokens);
        let mut kept = Vec::with_capacity(stretches.len() + 1);
        let command = stretches.iter().enumerate().take(2 * MOST).find_map(|(index, stretch)| {
            Some((index, within(stretch, self.find_command(&tokens[stretch.clone()], due)?)))
        });
        if let Some((index, command)) = &command {
            self.learn(tokens, &stretches, *index, command);
            // An answer may follow in the same stretch, as in a table.
            let answer = command.end..stretches[*index].end - self.tail.len();
            let bytes = self.bytes_in(&tokens[answer.clone()], Due::Answer, false)?;
            kept.extend([command.clone(), within(&answer, bytes)]);
        }
        let rest = command.as_ref().map_or(0, |(index, _)| index + 1);
        for (index, stretch) in stretches.iter().enumerate().skip(rest) {
            let groups = &tokens[stretch.clone()];
            let bytes = match command {
                _ if self.is_aside(tokens, stretch, index, due) => continue,
                Some(_) if !holds_status(groups) => 0..groups.len(),
                Some(_) => self.bytes_in(groups, Due::Answer, false)?,
                None => self.bytes_in(groups, due, true)?,
            };
            kept.push(within(stretch, bytes));
        }
        keep(tokens, &kept);
        Ok(())
    }

    /// Where among these groups a command is, with only numbers or its answer around it.
    fn find_command(&self, groups: &[Token], due: Due) -> Option<Range<usize>> {
        let is_lead = |at: usize| {
            let Some(it) = figure(groups, at) else { return false };
            match self.lead.get(at) {
                _ if it.is_time() || (it.is_bracketed && it.width > 2) => true,
                Some(known) if known.width <= 2 && it.value.is_some() => true,
                // The later fields of an answer may look like a command.
                None if due != Due::Nothing && self.command.is_some() => {
                    it.is_bracketed || it.width % 2 == 1
                }
                _ => {
                    it.width > 2
                        || (it.value.is_some() && (!it.is_padded || is_apart(groups, at, at + 1)))
                }
            }
        };
        let starts = (0..groups.len().min(MOST + 1)).take_while(|&at| at == 0 || is_lead(at - 1));
        let found = starts.filter(|&at| !groups[at].bytes().is_empty()).find_map(|start| {
            let rest = &groups[start..];
            let (numbers, bytes) = (tail_of_command(rest), bytes_of(rest));
            // A thread's address often begins as an internet terminal's command does.
            if numbers > 0 || (is_command(&bytes) && !matches!(*bytes, [0x7E | 0x7F, _, _, _])) {
                return Some(start..groups.len() - numbers);
            }
            let first = rest[0].bytes();
            (first.len() > 4 && is_command(first) && holds_status(&rest[1..]))
                .then_some(start..start + 1)
        })?;
        if found.len() == groups.len() {
            return Some(found);
        }
        // The fields of an answer or of a frame may look like a number and a command.
        let all = bytes_of(groups);
        let is_answer = (due == Due::Answer || found.start > self.lead.len())
            && found.end == groups.len()
            && all.ends_with(SUCCESS);
        (!is_answer && !is_self_contained(&all)).then_some(found)
    }

    fn learn(&mut self, tokens: &[Token], all: &[Range<usize>], index: usize, at: &Range<usize>) {
        let figures = |groups: &[Token]| Vec::from_iter(groups.iter().filter_map(Token::figure));
        let (after, later) = (&tokens[at.end..all[index].end], &all[index + 1..]);
        self.early = all[..index].iter().map(|early| figures(&tokens[early.clone()])).collect();
        self.lead = figures(&tokens[all[index].start..at.start]);
        self.tail = if holds_status(after) { Vec::new() } else { figures(after) };
        self.command = figure(tokens, at.start).map(|first| (first, at.len() == 1));
        self.asked = asked_by(&bytes_of(&tokens[at.clone()]));
        let has_answer = later.iter().any(|stretch| holds_status(&tokens[stretch.clone()]));
        let labels = later.iter().take(MOST).map(|stretch| &tokens[stretch.start - 1]);
        let is_own = |label: &&Token| {
            let word = label.word();
            !(has_answer || label.is_marker() || names_data(word) || PARTS.contains(&word))
        };
        self.labels = labels.filter(is_own).map(|label| label.word().into()).collect();
    }

    /// Whether a whole stretch is numbers, which a label parts from the bytes.
    fn is_aside(&self, tokens: &[Token], stretch: &Range<usize>, index: usize, due: Due) -> bool {
        let (groups, before) = (&tokens[stretch.clone()], &tokens[..stretch.start]);
        let is_decimal = groups.iter().all(|group| is_number(group.figure()));
        let label = before.last().map_or("", Token::word);
        if STATUS.contains(&label) || PARTS.contains(&label) || label == "cla" {
            return false;
        }
        if is_decimal && self.labels.iter().any(|known| known == label) {
            return true;
        }
        let Some(next) = tokens.get(stretch.end).filter(|_| groups.len() <= MOST) else {
            return false;
        };
        let bytes = bytes_of(groups);
        let is_last = tokens[stretch.end..].iter().all(|token| token.bytes().is_empty());
        if before.last().is_some_and(Token::is_marker) && (is_last || STATUS.contains(&next.word()))
            || (is_last && bytes.ends_with(SUCCESS))
        {
            return false;
        }
        let is_status = bytes.len() == 2 && ends_in_status(&bytes);
        let is_known =
            self.early.get(index).is_some_and(|known| are_like(groups, known, is_status));
        let is_prose = matches!(due, Due::Answer)
            && is_decimal
            && !is_status
            && !STATUS.contains(&next.word())
            && !names_data(label)
            && (groups.len() == 1 || groups.iter().all(|group| group.bytes().len() != 1))
            && figure(groups, 0).is_some_and(|first| !first.is_padded);
        is_known || is_prose
    }

    /// Which of these groups are bytes. `may_lead` says that they are where a command would be.
    fn bytes_in(
        &mut self,
        groups: &[Token],
        due: Due,
        may_lead: bool,
    ) -> Result<Range<usize>, Doubt> {
        let is_answer = matches!(due, Due::Answer | Due::RestOfAnswer);
        let end = groups.len() - if is_answer { self.tail_of_answer(groups, due) } else { 0 };
        let found = self.lead_in(&groups[..end], due, may_lead).map(|start| start..end);
        match found {
            Ok(bytes) if bytes.len() == groups.len() => Ok(bytes),
            _ if is_self_contained(&bytes_of(groups)) => Ok(0..groups.len()),
            found => found,
        }
    }

    /// How many of these groups are numbers that come before the bytes.
    fn lead_in(&mut self, groups: &[Token], due: Due, may_lead: bool) -> Result<usize, Doubt> {
        let has_lead = may_lead && !self.lead.is_empty();
        // A card may give less than Le, and a number may make up the difference.
        let is_led = has_lead && (self.are_answers_led == Some(true) || self.follows_lead(groups));
        if due == Due::Answer && !is_led && groups.len() > 1 && self.is_answer_asked_for(groups) {
            self.are_answers_led = self.are_answers_led.or(has_lead.then_some(false));
            return Ok(0);
        }
        let is_plain =
            self.are_answers_led == Some(false) && matches!(due, Due::Answer | Due::RestOfAnswer);
        let mut start = if has_lead && !is_plain { self.known_lead(groups, due)? } else { 0 };
        if start > 0 && due == Due::Answer && holds_status(&groups[start..]) {
            self.are_answers_led = Some(true);
        }
        if let Some(time) = figure(groups, start).filter(|first| first.is_time())
            && (self.time_width == Some(time.width) || matches!(due, Due::Nothing | Due::Answer))
        {
            self.time_width = Some(time.width);
            start += 1;
        }
        let rest = &groups[start..];
        if due != Due::Answer || (rest.len() > 1 && self.is_answer_asked_for(rest)) {
            return Ok(start);
        }
        let numbers = rest.iter().take(MOST).take_while(|group| is_number(group.figure())).count();
        let proven = (1..=numbers).find(|&count| {
            is_apart(rest, count - 1, count) && self.is_answer_asked_for(&rest[count..])
        });
        Ok(start + proven.map_or_else(|| self.lead_of_answer(rest), Ok)?)
    }

    /// Whether the first group is the next line's number, or a time as the command's was.
    fn follows_lead(&self, groups: &[Token]) -> bool {
        figure(groups, 0).zip(self.lead.first()).is_some_and(|(it, known)| {
            (it.is_time() && known.is_time())
                || known.value.is_some_and(|last| it.value == Some(last + 1))
        })
    }

    /// Whether the groups are as much data as Le asked for, and success.
    fn is_answer_asked_for(&self, groups: &[Token]) -> bool {
        let length = groups.iter().map(|group| group.bytes().len()).sum::<usize>();
        let stands_out =
            |first: Figure| first.is_time() || (first.is_bracketed && first.value.is_some());
        self.asked.is_some_and(|asked| asked + 2 == length)
            && !groups[0].bytes().is_empty()
            && !(figure(groups, 0).is_some_and(stands_out) && length > groups[0].bytes().len() + 2)
            && bytes_of(groups).ends_with(SUCCESS)
    }

    /// How many groups are like the numbers that led the command.
    fn known_lead(&mut self, groups: &[Token], due: Due) -> Result<usize, Doubt> {
        let is_rest = matches!(due, Due::Rest | Due::RestOfAnswer);
        let mut count = 0;
        while let (Some(&known), Some(it)) = (self.lead.get(count), figure(groups, count)) {
            let (own, rest) = (groups[count].bytes(), bytes_of(&groups[count + 1..]));
            let is_number = if rest.is_empty() && !own.is_empty() {
                own.len() > 2 && !own.ends_with(SUCCESS) && is_like(it, known, true)
            } else if it.width == 2 && !is_apart(groups, count, count + 1) {
                self.is_count(it, known, &groups[count..], due)?
            } else {
                own.is_empty() || is_like(it, known, is_rest)
            };
            if !is_number {
                break;
            }
            self.lead[count] = Figure { value: known.value.and(it.value), ..it };
            count += 1;
        }
        Ok(count)
    }

    /// Two digits before spaced bytes are a number if they count the lines or the bytes.
    fn is_count(
        &self,
        it: Figure,
        known: Figure,
        groups: &[Token],
        due: Due,
    ) -> Result<bool, Doubt> {
        let (Some(value), Some(last)) = (it.value, known.value) else { return Ok(false) };
        let (is_first, bytes) = (due == Due::Answer, bytes_of(groups));
        let is_length = |length: usize| length as u64 == value;
        match () {
            () if !is_like(it, known, false) || is_whole_answer(&bytes) && bytes.len() == 2 => {
                Ok(false)
            }
            () if value == last + 1 || self.is_answer_asked_for(&groups[1..]) => Ok(true),
            () if !is_first || objects::starts_as_tlv(&bytes) => Ok(false),
            () if value == last
                || is_length(bytes.len() - 1)
                || self.asked.is_some_and(|asked| is_length(asked + 2)) =>
            {
                Ok(true)
            }
            () if matches!(bytes[1], 0x6F | 0x70 | 0x77) && objects::starts_as_tlv(&bytes[1..]) => {
                Ok(true)
            }
            () => Err(Doubt),
        }
    }

    /// Numbers that only answers have, such as timings.
    fn lead_of_answer(&self, groups: &[Token]) -> Result<usize, Doubt> {
        let numbers =
            groups.iter().take(MOST.min(groups.len().max(2) - 1)).map_while(Token::figure);
        let bracketed = numbers.take_while(|it| it.is_bracketed && it.value.is_some()).count();
        let (Some(first), Some((command, is_one_group))) = (figure(groups, 0), self.command) else {
            return Ok(0);
        };
        let (rest, own) = (&groups[bracketed.max(1)..], groups[0].bytes());
        let after = bytes_of(rest);
        let is_doubtful = match rest {
            _ if first.value.is_none() || own.is_empty() => false,
            [_, _, _, ..] if is_offset(own) && bracketed == 0 => false,
            _ if bracketed > 0 && after.len() > 2 && ends_in_status(&after) => {
                let has_fields = rest[..rest.len() - 1].iter().any(is_bracketed);
                return if has_fields { Ok(0) } else { Ok(bracketed) };
            }
            _ if bracketed > 0 => {
                (!command.is_bracketed || first.width <= 6)
                    && !(rest.is_empty() && ends_in_status(own))
            }
            [_] => is_one_group && after.len() > 2 && ends_in_status(&after),
            _ => {
                let is_spaced = rest.iter().all(|group| group.bytes().len() == 1);
                own.len() > 1 && is_spaced && after.len() > if command.width == 2 { 1 } else { 2 }
            }
        };
        if is_doubtful { Err(Doubt) } else { Ok(0) }
    }

    /// How many numbers follow the status word.
    fn tail_of_answer(&self, groups: &[Token], due: Due) -> usize {
        let is_tail = |&count: &usize| {
            let (answer, numbers) = groups.split_at(groups.len() - count);
            let (bytes, after) = (bytes_of(answer), bytes_of(numbers));
            let is_known = are_like(numbers, &self.tail, false);
            match *bytes {
                _ if !is_set_off(groups, answer.len()) => false,
                _ if is_known => ends_in_status(&bytes) || !after.ends_with(SUCCESS),
                _ if after.ends_with(SUCCESS) => false,
                [_, _] if is_bracketed(&answer[0]) && ends_in_status(&after) => false,
                _ if is_bracketed(&numbers[0]) => {
                    bytes.ends_with(SUCCESS) || is_whole_answer(&bytes)
                }
                _ if !is_whole_answer(&bytes) => false,
                // Tags and card numbers look like status words too.
                [first, _] => count == 1 && first != 0x9F && (due == Due::Answer || first == 0x90),
                // Data may end in 9000 before a warning.
                _ => !matches!(*after, [0x61..=0x63, _]),
            }
        };
        (1..=numbers_at_end(groups)).find(is_tail).unwrap_or(0)
    }
}
