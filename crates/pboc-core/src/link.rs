//! The one seam between a terminal and a card.

use alloc::{boxed::Box, string::String, vec::Vec};

use crate::{Explain, Lang, explained_error, say};

/// A way to reach one card: in memory, in an image file, or on a reader.
///
/// A link carries bytes and nothing more. It never repeats a command, and it leaves 61xx and 6Cxx
/// to its caller.
pub trait CardLink {
    /// Powers the card, or resets it if it has power, and returns its answer to reset.
    fn reset(&mut self) -> Result<Vec<u8>, LinkError>;

    /// Sends a command APDU and returns the response, status word included.
    ///
    /// After an error the card may or may not have acted on the command.
    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError>;
}

impl<L: CardLink + ?Sized> CardLink for &mut L {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        (**self).reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        (**self).transmit(command)
    }
}

impl<L: CardLink + ?Sized> CardLink for Box<L> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        (**self).reset()
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        (**self).transmit(command)
    }
}

/// Why a card's answer did not arrive.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkError {
    /// No card is in the slot or the field.
    NoCard,
    /// More than one card is in the field.
    SeveralCards,
    /// The card left, or fell silent, before it answered.
    NoAnswer,
    /// The reader, its wire or the image file failed. Made by [`LinkError::device`].
    #[non_exhaustive]
    Device { en: String, zh: String },
}

impl LinkError {
    /// A fault of the equipment between the terminal and the card.
    pub fn device(cause: &(impl Explain + ?Sized)) -> Self {
        Self::Device { en: cause.explain(Lang::En), zh: cause.explain(Lang::Zh) }
    }
}

impl Explain for LinkError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::NoCard => say!(lang, "no card is present: present one", "没有卡片，请放卡"),
            Self::SeveralCards => {
                say!(
                    lang,
                    "several cards are in the field: present one only",
                    "感应区有多张卡，请只放一张"
                )
            }
            Self::NoAnswer => say!(lang, "the card did not answer", "卡片没有应答"),
            Self::Device { en, zh } => lang.pick(en, zh).clone(),
        }
    }
}

explained_error!(LinkError);

/// A text with no translation, such as an operating system's message.
impl Explain for str {
    fn explain(&self, _: Lang) -> String {
        self.into()
    }
}
