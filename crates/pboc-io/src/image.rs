//! A virtual card that lives in a file.

use std::collections::VecDeque;
use std::path::Path;
use std::time::Duration;

use pboc_card::{Card, MAX_IMAGE_LEN};
use pboc_core::{CardLink, Explain, LinkError, Random};

use crate::SystemRandom;
use crate::durable::{self, Cause, FileError, Locked};

/// How long to wait for another program to finish with the card.
const PATIENCE: Duration = Duration::from_secs(2);

/// A card image, locked while this value lives. Each command's changes are on disk before its
/// answer is returned.
pub struct ImageCard {
    file: Locked,
    card: Card,
    /// False after a failed write, until the card has been read from its file again.
    is_current: bool,
    next_random: VecDeque<u8>,
}

impl ImageCard {
    /// A damaged or newer image is refused, and left as it is.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let mut file = Locked::open(path, PATIENCE)?;
        let card = load(&mut file)?;
        Ok(Self { file, card, is_current: true, next_random: VecDeque::new() })
    }

    /// Saves a card as a new file that only its owner can read. Never overwrites.
    pub fn create(path: &Path, card: &Card) -> Result<(), FileError> {
        durable::create(path, &card.to_image())
    }

    /// Saves a card in place of whatever is at `path`, unless another program is using that.
    pub fn overwrite(path: &Path, card: &Card) -> Result<(), FileError> {
        if path.exists() {
            Locked::open(path, PATIENCE)?.replace(&card.to_image())
        } else {
            Self::create(path, card)
        }
    }

    /// Puts another card in this one's file, with the lock held throughout.
    pub fn replace(&mut self, card: Card) -> Result<(), FileError> {
        self.is_current = false;
        self.file.replace(&card.to_image())?;
        (self.card, self.is_current) = (card, true);
        Ok(())
    }

    pub fn card(&self) -> &Card {
        &self.card
    }

    /// Supplies the card's next random bytes, for replaying a real card's transcript.
    pub fn queue_random(&mut self, bytes: &[u8]) {
        self.next_random.extend(bytes);
    }

    /// A failed write is a loss of power: the card is whatever its file holds.
    fn power(&mut self) -> Result<&mut Card, LinkError> {
        if !self.is_current {
            self.card = load(&mut self.file).map_err(|error| LinkError::device(&error))?;
            self.is_current = true;
        }
        Ok(&mut self.card)
    }
}

fn load(file: &mut Locked) -> Result<Card, FileError> {
    Card::from_image(&file.read(MAX_IMAGE_LEN)?)
        .map_err(|error| file.error(Cause::content(|lang| error.explain(lang))))
}

impl CardLink for ImageCard {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        Ok(self.power()?.reset())
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let revision = self.power()?.revision();
        let answer = self.card.respond(command, &mut |bytes: &mut [u8]| {
            let (supplied, rest) = bytes.split_at_mut(self.next_random.len().min(bytes.len()));
            supplied.fill_with(|| self.next_random.pop_front().unwrap_or_default());
            SystemRandom.fill(rest);
        });
        if self.card.revision() != revision {
            let saved = self.file.replace(&self.card.to_image());
            self.is_current = saved.is_ok();
            saved.map_err(|error| LinkError::device(&error))?;
        }
        Ok(answer)
    }
}
