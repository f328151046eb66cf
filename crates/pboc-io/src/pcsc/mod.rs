//! Cards on PC/SC readers, on Linux, macOS and Windows.

pub(crate) mod apdu;
mod choice;
mod error;
mod ffi;

use std::{
    ffi::{CStr, CString},
    sync::{Arc, Mutex, PoisonError},
};

use pboc_core::{CardLink, LinkError, text};

use self::choice::Role;
pub use self::choice::is_contactless_atr;
pub use self::error::PcscError;
use self::ffi::{Connection, Context};

/// A connection to the system's PC/SC service. Its clones share it.
#[derive(Clone)]
pub struct Pcsc {
    context: Arc<Context>,
    /// The readers that its cards stand for, so that a PSAM is never taken for the user's card.
    taken: Arc<Mutex<Vec<CString>>>,
}

/// A reader, as [`Pcsc::readers`] found it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PcscReader {
    pub name: String,
    /// The ATR of its card, if it has one. A mute card's is empty.
    pub atr: Option<Vec<u8>>,
}

impl Pcsc {
    /// Loads the library and connects to the service.
    pub fn open() -> Result<Self, PcscError> {
        Ok(Self { context: Arc::new(Context::establish(ffi::LIBRARY)?), taken: Arc::default() })
    }

    /// Every reader. Having none is [`PcscError::NoReader`].
    pub fn readers(&self) -> Result<Vec<PcscReader>, PcscError> {
        let describe = |it: &CString| Ok(PcscReader { name: name(it), atr: self.context.atr(it)? });
        self.names()?.iter().map(describe).collect()
    }

    /// The card in the reader with this name, or else the one whose name holds this text.
    ///
    /// With an empty name the first reset chooses: a reader that has a card, that is not named as
    /// a SAM slot, and that no other [`PcscCard`] stands for. A contactless card comes first.
    pub fn card(&self, reader: &str) -> Result<PcscCard, PcscError> {
        self.link(reader, Role::Customer)
    }

    /// As [`Pcsc::card`], for a PSAM. An empty name means a reader that is named as a SAM slot, or
    /// on a system with none, the first that holds a contact card.
    pub fn sam(&self, reader: &str) -> Result<PcscCard, PcscError> {
        self.link(reader, Role::Sam)
    }

    fn link(&self, reader: &str, role: Role) -> Result<PcscCard, PcscError> {
        let mut names = self.names()?;
        let mut card = PcscCard { pcsc: self.clone(), role, reader: None, connection: None };
        if !reader.is_empty() {
            let index = find(reader, names.iter().map(|it| name(it)).collect())?;
            card.take(names.swap_remove(index));
        }
        Ok(card)
    }

    fn names(&self) -> Result<Vec<CString>, PcscError> {
        Some(self.context.readers()?).filter(|names| !names.is_empty()).ok_or(PcscError::NoReader)
    }

    fn with_taken<T>(&self, action: impl FnOnce(&mut Vec<CString>) -> T) -> T {
        action(&mut self.taken.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn choose_reader(&self, role: Role) -> Result<CString, PcscError> {
        let mut names = self.names()?;
        // A reader that fails is passed over, like an empty one.
        let describe =
            |it: &CString| PcscReader { name: name(it), atr: self.context.atr(it).ok().flatten() };
        let readers: Vec<_> = names.iter().map(describe).collect();
        let taken = self.with_taken(|taken| taken.clone());
        let index = choice::choose(role, &readers, |index| !taken.contains(&names[index]));
        Ok(names.swap_remove(index.ok_or(PcscError::NoCard)?))
    }
}

/// Windows gives names in the system's code page, which in China is GBK.
fn name(raw: &CStr) -> String {
    raw.to_str().map_or_else(|_| text::from_gbk(raw.to_bytes()), text::printable)
}

fn find(wanted: &str, readers: Vec<String>) -> Result<usize, PcscError> {
    let part = wanted.to_lowercase();
    let mut partial = (0..readers.len()).filter(|&at| readers[at].to_lowercase().contains(&part));
    match (readers.iter().position(|it| it == wanted), partial.next(), partial.next()) {
        (Some(index), ..) | (None, Some(index), None) => Ok(index),
        _ => Err(PcscError::NoSuchReader { wanted: wanted.into(), readers }),
    }
}

/// The card in one PC/SC reader.
pub struct PcscCard {
    pcsc: Pcsc,
    role: Role,
    reader: Option<CString>,
    connection: Option<Connection>,
}

impl PcscCard {
    fn take(&mut self, reader: CString) -> CString {
        self.pcsc.with_taken(|taken| taken.push(reader.clone()));
        self.reader.insert(reader).clone()
    }

    fn connect(&mut self) -> Result<Vec<u8>, PcscError> {
        let reader = match self.reader.clone() {
            Some(reader) => reader,
            None => self.take(self.pcsc.choose_reader(self.role)?),
        };
        // A connection dies with its card's removal, and a new one finds the card that came back.
        if self.connection.as_mut().is_none_or(|connection| connection.reset().is_err()) {
            self.connection = None;
            self.connection.insert(Connection::open(&self.pcsc.context, &reader)?).reset()?;
        }
        self.pcsc.context.atr(&reader)?.ok_or(PcscError::NoCard)
    }
}

impl CardLink for PcscCard {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        Ok(self.connect()?)
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        if self.connection.is_none() {
            self.connect()?;
        }
        match self.connection.as_mut().ok_or(LinkError::NoCard)?.transmit(command) {
            Err(PcscError::NoCard) => Err(LinkError::NoAnswer),
            response => Ok(response?.to_vec()),
        }
    }
}

impl Drop for PcscCard {
    fn drop(&mut self) {
        self.pcsc.with_taken(|taken| taken.retain(|it| Some(it) != self.reader.as_ref()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_must_pick_out_one_reader() {
        let readers =
            || ["ACR1281 PICC 0", "ACR1281 PICC 01", "ACR1281 SAM"].map(String::from).into();
        assert_eq!(find("ACR1281 PICC 0", readers()), Ok(0));
        assert_eq!(find("sam", readers()), Ok(2));
        assert!(find("PICC", readers()).is_err());
        assert!(find("Omnikey", readers()).is_err());
    }
}
