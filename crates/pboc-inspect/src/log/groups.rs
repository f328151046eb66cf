//! What the groups of digits on one line show by themselves.

use std::ops::Range;

use super::labels::{SIZES, UNITS, names_number};
use super::structure::{ends_in_status, is_command, is_complete_command};
use super::token::{Figure, Token};

/// The most numbers that are looked for on either side of the bytes.
pub(super) const MOST: usize = 4;
pub(super) const SUCCESS: &[u8] = &[0x90, 0x00];

/// Takes out the numbers that a label or a unit shows to be measures.
pub(super) fn drop_measures(tokens: &mut [Token]) {
    let word = |at: Option<usize>| at.and_then(|at| tokens.get(at)).map_or("", Token::word);
    let is_measure = |&at: &usize| {
        let Some(figure) = tokens[at].figure() else { return false };
        let (label, unit) = (word(at.checked_sub(1)), word(Some(at + 1)));
        if label.is_empty() && unit.is_empty() {
            return false;
        }
        // A name such as `thread` may also be the last word before the bytes.
        let is_alone = || {
            let is_spaced =
                figure.width == 2 && tokens.get(at + 1).is_some_and(|next| next.bytes().len() == 1);
            (figure.is_bracketed || !is_spaced)
                && !tokens[at].bytes().ends_with(SUCCESS)
                && !is_command(tokens[at].bytes())
        };
        let has_unit = UNITS.contains(&unit) && !(unit == "s" && figure.is_padded);
        (figure.width <= 4 && (has_unit || SIZES.contains(&label)))
            || (figure.value.is_some()
                && (has_unit || (!label.is_empty() && names_number(label) && is_alone())))
    };
    let measures = Vec::from_iter((0..tokens.len()).filter(is_measure));
    // An empty word keeps the groups on either side apart.
    measures.into_iter().for_each(|at| tokens[at] = Token::Word(String::new()));
}

/// Where groups of digits follow one another.
pub(super) fn stretches(tokens: &[Token]) -> Vec<Range<usize>> {
    let mut stretches = Vec::<Range<usize>>::new();
    for at in (0..tokens.len()).filter(|&at| tokens[at].figure().is_some()) {
        match stretches.last_mut() {
            Some(last) if last.end == at => last.end += 1,
            _ => stretches.push(at..at + 1),
        }
    }
    stretches
}

/// A part of a stretch, as a part of the line.
pub(super) fn within(stretch: &Range<usize>, part: Range<usize>) -> Range<usize> {
    stretch.start + part.start..stretch.start + part.end
}

/// Leaves the labels, and the groups in these ranges, which are in order.
pub(super) fn keep(tokens: &mut Vec<Token>, mut kept: &[Range<usize>]) {
    let mut next = 0;
    tokens.retain(|token| {
        let at = next;
        next += 1;
        while kept.first().is_some_and(|range| range.end <= at) {
            kept = &kept[1..];
        }
        token.figure().is_none() || kept.first().is_some_and(|range| range.contains(&at))
    });
}

/// How many numbers follow a command that can have no more bytes.
pub(super) fn tail_of_command(groups: &[Token]) -> usize {
    let is_tail = |&count: &usize| {
        let (command, numbers) = groups.split_at(groups.len() - count);
        let (Some(first), at) = (figure(numbers, 0), command.len()) else { return false };
        let may_be_le = || !first.is_bracketed && !first.is_time() && is_command(&bytes_of(groups));
        is_set_off(groups, at)
            && (!first.is_padded || (first.is_bracketed && first.width > 2))
            && is_complete_command(&bytes_of(command))
            && !holds_status(numbers)
            && (numbers[0].bytes().is_empty() || !may_be_le())
    };
    (1..=numbers_at_end(groups)).rev().find(is_tail).unwrap_or(0)
}

/// How many of the last groups could be numbers, with a group left before them.
pub(super) fn numbers_at_end(groups: &[Token]) -> usize {
    groups.iter().skip(1).rev().take(MOST).take_while(|group| is_number(group.figure())).count()
}

/// Whether the groups end in a status word, or in one and then numbers.
pub(super) fn holds_status(groups: &[Token]) -> bool {
    (0..=numbers_at_end(groups)).any(|count| {
        let answer = &groups[..groups.len() - count];
        let is_time = answer.last().and_then(Token::figure).is_some_and(Figure::is_time);
        !is_time && ends_in_status(&bytes_of(answer))
    })
}

/// Whether a group could be the same kind of number as one that is known.
pub(super) fn is_like(it: Figure, known: Figure, is_width_fixed: bool) -> bool {
    let may_vary = |figure: Figure| {
        figure.value.is_some() && !figure.is_padded && (figure.is_bracketed || figure.width <= 6)
    };
    it.is_bracketed == known.is_bracketed
        && (it.value.is_some() || known.value.is_none())
        && (it.width == known.width
            || (may_vary(it) && may_vary(known) && (it.is_bracketed || !is_width_fixed)))
}

pub(super) fn are_like(groups: &[Token], known: &[Figure], is_width_fixed: bool) -> bool {
    let mut pairs = groups.iter().filter_map(Token::figure).zip(known);
    groups.len() == known.len() && pairs.all(|(it, &known)| is_like(it, known, is_width_fixed))
}

/// Whether the group at `at` does not go on in the way of those before it.
pub(super) fn is_set_off(groups: &[Token], at: usize) -> bool {
    at == 1 || is_apart(groups, at, at - 1)
}

/// Whether the group at `at` is written differently from its neighbour.
pub(super) fn is_apart(groups: &[Token], at: usize, neighbour: usize) -> bool {
    let both = figure(groups, at).zip(figure(groups, neighbour));
    both.is_some_and(|(it, other)| it.is_bracketed || it.width != other.width)
}

pub(super) fn is_number(figure: Option<Figure>) -> bool {
    figure.is_some_and(|figure| figure.value.is_some())
}

pub(super) fn is_bracketed(group: &Token) -> bool {
    group.figure().is_some_and(|figure| figure.is_bracketed)
}

pub(super) fn figure(groups: &[Token], at: usize) -> Option<Figure> {
    groups.get(at)?.figure()
}

pub(super) fn bytes_of(groups: &[Token]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(groups.iter().map(|group| group.bytes().len()).sum());
    groups.iter().for_each(|group| bytes.extend_from_slice(group.bytes()));
    bytes
}
