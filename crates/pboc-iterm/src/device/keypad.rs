//! The prompts. Each gives `None` if the cardholder cancels or walks away.

use alloc::{string::String, vec::Vec};

use pboc_core::Amount;
use pboc_proto::bank::Transaction;

use super::{Key, Run, Screen};

const SHORTEST_PIN: usize = 4;
const LONGEST_AMOUNT: usize = 11;

impl Run<'_> {
    fn prompt(&mut self, screen: Screen) -> Option<Key> {
        if self.session.panel.screen != screen {
            self.show(screen);
        }
        self.hardware.key().filter(|&key| key != Key::Cancel)
    }

    /// A number, and then the confirm key.
    pub(super) fn ask_choice(&mut self, names: Vec<String>) -> Option<usize> {
        let mut chosen = None;
        loop {
            match (self.prompt(Screen::Choice(names.clone()))?, chosen) {
                (Key::Digit(number), _) => chosen = usize::from(number).checked_sub(1),
                (Key::Confirm, Some(index)) if index < names.len() => return Some(index),
                _ => chosen = None,
            }
        }
    }

    /// 9.1: the prompt shows the largest possible load.
    pub(super) fn ask_amount(&mut self, most: Amount) -> Option<Amount> {
        let (mut typed, mut refused) = (String::new(), false);
        loop {
            match self.prompt(Screen::Amount { most, typed: typed.clone(), refused })? {
                Key::Digit(digit) if typed.len() < LONGEST_AMOUNT => {
                    typed.extend(char::from_digit(digit.into(), 10))
                }
                Key::Point if !typed.contains('.') => typed.push('.'),
                Key::Clear => typed.clear(),
                Key::Confirm => match core::mem::take(&mut typed).parse() {
                    Ok(amount) if amount > Amount::ZERO && amount <= most => return Some(amount),
                    _ => refused = true,
                },
                _ => {}
            }
        }
    }

    /// Leaves the PIN in the security module. 9.6: the amount stays on the display.
    pub(super) fn ask_pin(&mut self, transaction: Option<(Transaction, Amount)>) -> Option<()> {
        let mut digits = 0;
        loop {
            if digits == 0 {
                self.module.forget_pin();
            }
            digits = match self.prompt(Screen::Pin { transaction, digits }) {
                Some(Key::Digit(digit)) => self.module.add_pin_digit(digit),
                Some(Key::Confirm) if digits >= SHORTEST_PIN => return Some(()),
                Some(Key::Confirm | Key::Clear) => 0,
                Some(_) => digits,
                None => {
                    self.module.forget_pin();
                    return None;
                }
            };
        }
    }
}
