//! The orders that a person or a script gives a served reader on standard input.

use std::io::{self, BufRead, Read};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};

use clap::ValueEnum;
use pboc_core::text;
use pboc_reader::Slot;

use crate::args::await_foreground;
use crate::context::tr;
use crate::devices::parse_slot;
use crate::report::{Failure, Result};

pub(super) const ORDERS: &str = "Orders on standard input: present [FILE], insert [FILE], \
    sam FILE, remove [SLOT], tear N [after|before|mute], off, on, status, quit";

/// Longer than any path.
const MAX_LINE: u64 = 8192;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Order {
    /// With no file, the card that last left.
    Put(Slot, Option<PathBuf>),
    Sam(PathBuf),
    Remove(Option<Slot>),
    Tear(u32, TearKind),
    Off,
    On,
    Status,
    Quit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum TearKind {
    /// The card acts on the command, then leaves
    After,
    /// The card leaves without seeing the command
    Before,
    /// The card acts and stays, but does not answer
    Mute,
}

/// Reads orders until standard input ends, which does not stop the reader.
pub(super) fn listen() -> Receiver<Result<Order>> {
    let (sender, orders) = mpsc::sync_channel(0);
    std::thread::spawn(move || {
        while let Some(line) = next_line() {
            let order = line.and_then(|line| parse(&line)).transpose();
            if order.is_some_and(|order| sender.send(order).is_err()) {
                return;
            }
        }
    });
    orders
}

fn next_line() -> Option<Result<String>> {
    await_foreground();
    let (mut input, mut line) = (io::stdin().lock(), Vec::new());
    let length = input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line).ok()?;
    if length as u64 == MAX_LINE {
        input.skip_until(b'\n').ok()?;
        return Some(Err(Failure::input(tr!("the line is too long", "该行过长"))));
    }
    (length > 0).then(|| Ok(text::from_file(&line)))
}

/// `None` for a blank line or a comment.
fn parse(line: &str) -> Result<Option<Order>> {
    let line = line.trim();
    let (verb, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let rest = Some(rest.trim().trim_matches(['"', '\''])).filter(|rest| !rest.is_empty());
    Ok(Some(match (verb.to_lowercase().as_str(), rest) {
        (verb, _) if verb.is_empty() || verb.starts_with('#') => return Ok(None),
        ("present", file) => Order::Put(Slot::CONTACTLESS, file.map(PathBuf::from)),
        ("insert", file) => Order::Put(Slot::CONTACT, file.map(PathBuf::from)),
        ("sam", Some(file)) => Order::Sam(file.into()),
        ("remove", slot) => {
            Order::Remove(slot.map(parse_slot).transpose().map_err(Failure::input)?)
        }
        ("tear", Some(rest)) => parse_tear(rest).ok_or_else(|| not_an_order(line))?,
        ("off", None) => Order::Off,
        ("on", None) => Order::On,
        ("status", None) => Order::Status,
        ("quit" | "exit", None) => Order::Quit,
        _ => return Err(not_an_order(line)),
    }))
}

fn parse_tear(text: &str) -> Option<Order> {
    let (exchange, kind) = text.split_once(char::is_whitespace).unwrap_or((text, "after"));
    Some(Order::Tear(exchange.parse().ok()?, TearKind::from_str(kind.trim(), true).ok()?))
}

fn not_an_order(line: &str) -> Failure {
    let list = ORDERS.split_once(": ").map_or(ORDERS, |(_, list)| list);
    Failure::input(tr!("{line:?} is not one of: {list}", "{line:?} 不是以下指令之一：{list}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn orders_are_read_as_people_type_them() {
        let present = Order::Put(Slot::CONTACTLESS, Some("my cards/a.card".into()));
        assert_eq!(parse(" Present  'my cards/a.card'\r\n").unwrap(), Some(present));
        assert_eq!(parse("tear 3  mute").unwrap(), Some(Order::Tear(3, TearKind::Mute)));
        assert_eq!(parse("remove 10").unwrap(), Some(Order::Remove(Some(Slot::SAM))));
        assert_eq!(parse("# a comment").unwrap(), None);
        for wrong in ["tear", "tear -1", "tear 1 soon", "remove 20", "sam", "quit now", "dance"] {
            assert!(parse(wrong).is_err(), "{wrong}");
        }
    }
}
