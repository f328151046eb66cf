//! A link that passes a real party's answers on, and changes them where the input says.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use pboc_core::tlv;
use pboc_core::{CardLink, LinkError};

/// No flow needs more. One that does would let a card hold a terminal for ever.
const MOST_EXCHANGES: usize = 50_000;

/// What to change, and in which exchange of all the links that share it.
pub struct Plan<'a> {
    edits: RefCell<VecDeque<(usize, Edit<'a>)>>,
    exchanges: Cell<usize>,
    /// The answer to everything from now on.
    stuck: RefCell<Option<Vec<u8>>>,
}

#[derive(Clone, Copy)]
enum Edit<'a> {
    CommandByte(usize, u8),
    LoseCommand,
    LoseAnswer,
    Byte(usize, u8),
    Cut(usize),
    Append(&'a [u8]),
    Replace(&'a [u8]),
    Status([u8; 2]),
    /// Of the primitive data objects, the one at this place. The lengths round it stay right.
    Object(usize, &'a [u8]),
    Stick,
}

impl<'a> Plan<'a> {
    pub fn new(mut input: &'a [u8]) -> Self {
        let mut at = 0;
        let edit = || {
            let (&[wait, kind, a, b], rest) = input.split_first_chunk()?;
            let (place, noise) = (usize::from(a), &rest[..rest.len().min(b.into())]);
            at += usize::from(wait % 64);
            input = if kind % 16 >= 10 { &rest[noise.len()..] } else { rest };
            let edit = match kind % 16 {
                0 => Edit::CommandByte(place, b),
                1 => Edit::LoseCommand,
                2 => Edit::LoseAnswer,
                3 => Edit::Cut(place),
                4 => Edit::Status([a, b]),
                5 => Edit::Stick,
                6..10 => Edit::Byte(place, b),
                10 => Edit::Append(noise),
                11 => Edit::Replace(noise),
                _ => Edit::Object(place, noise),
            };
            Some((at, edit))
        };
        let edits = RefCell::new(std::iter::from_fn(edit).take(16).collect());
        Self { edits, exchanges: Cell::new(0), stuck: RefCell::new(None) }
    }

    pub fn on<L: CardLink>(&self, link: L) -> impl CardLink {
        Meddler { link, plan: self }
    }

    fn next_edits(&self) -> Vec<Edit<'a>> {
        let now = self.exchanges.replace(self.exchanges.get() + 1);
        assert!(now < MOST_EXCHANGES, "the flow does not end");
        let mut edits = self.edits.borrow_mut();
        std::iter::from_fn(|| Some(edits.pop_front_if(|(at, _)| *at == now)?.1)).collect()
    }
}

struct Meddler<'a, 'input, L> {
    link: L,
    plan: &'a Plan<'input>,
}

impl<L: CardLink> CardLink for Meddler<'_, '_, L> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.link.reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let (edits, mut command) = (self.plan.next_edits(), command.to_vec());
        if let Some(answer) = &*self.plan.stuck.borrow() {
            return Ok(answer.clone());
        }
        for &edit in &edits {
            match edit {
                Edit::CommandByte(place, byte) => set(&mut command, place, byte),
                Edit::LoseCommand => return Err(LinkError::NoCard),
                _ => {}
            }
        }
        let mut answer = self.link.transmit(&command)?;
        for edit in edits {
            let mut status = answer.split_off(answer.len().saturating_sub(2));
            match edit {
                Edit::LoseAnswer => return Err(LinkError::NoAnswer),
                Edit::Byte(place, byte) => set(&mut answer, place, byte),
                Edit::Cut(length) => answer.truncate(length),
                Edit::Append(noise) => answer.extend(noise),
                Edit::Replace(noise) => (answer, status) = (noise.into(), Vec::new()),
                Edit::Status(new) => status = new.into(),
                Edit::Object(place, noise) => {
                    answer = with_object(&answer, &mut (place % 24), noise)
                }
                Edit::Stick => _ = self.plan.stuck.replace(Some([&answer[..], &status].concat())),
                Edit::CommandByte(..) | Edit::LoseCommand => {}
            }
            answer.extend(status);
        }
        Ok(answer)
    }
}

fn set(bytes: &mut [u8], place: usize, byte: u8) {
    if let Some(place) = place.checked_rem(bytes.len()) {
        bytes[place] = byte;
    }
}

/// An empty value removes the object.
fn with_object(objects: &[u8], place: &mut usize, value: &[u8]) -> Vec<u8> {
    let mut edited = Vec::new();
    for object in tlv::objects(objects).flatten() {
        if object.tag.is_template() {
            tlv::put(&mut edited, object.tag, &with_object(object.value, place, value));
            continue;
        }
        match (*place, value) {
            (0, []) => {}
            (0, _) => tlv::put(&mut edited, object.tag, value),
            _ => tlv::put(&mut edited, object.tag, object.value),
        }
        *place = place.wrapping_sub(1);
    }
    edited
}
