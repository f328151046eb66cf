//! What a log has shown of a card's files, and so of its type.

use pboc_core::Status;
use pboc_core::wire::Wire;
use pboc_proto::base::{self, Selection};
use pboc_proto::card_type::{CardFile, CardType, CardTypes, Files, Place, Selector};
use pboc_proto::{FileId, Serial, Sfi};

/// More selectors than a terminal tries. It bounds what a hostile log can make us keep.
const MAX_ABSENT: usize = 32;

#[derive(Default)]
pub(crate) struct CardFacts {
    /// The name and the identifier of the last DF below the MF, as far as they were shown.
    name: Option<Vec<u8>>,
    id: Option<FileId>,
    /// That DF's files. They outlast a visit to the MF, where a type may have its serial number.
    own: Files,
    of_mf: Files,
    is_in_mf: bool,
    /// What the card has said that it lacks.
    absent: Vec<Selector>,
}

impl CardFacts {
    /// Notes that a DF was entered.
    pub(super) fn enter(&mut self, name: Option<&[u8]>, id: Option<FileId>) {
        self.is_in_mf = id == Some(FileId::MF) || name == Some(base::PSE);
        if self.is_in_mf {
            return;
        }
        let has_same_name = name.is_some() && name == self.name.as_deref();
        let has_same_id = id.is_some() && id == self.id;
        if !has_same_name && !has_same_id {
            (self.name, self.id, self.own) = Default::default();
        }
        self.name = name.map(<[u8]>::to_vec).or(self.name.take());
        self.id = id.or(self.id);
    }

    /// Notes a SELECT that the card refused.
    pub(super) fn note_refused(&mut self, how: Selection, data: &[u8], status: Option<Status>) {
        let selector = match how {
            // FMCOS enters a blocked application with this status.
            _ if status == Some(Status::NOT_SUPPORTED) => return,
            Selection::ById => FileId::from_wire(data).map(Selector::Fid),
            Selection::FirstNamed => Some(Selector::Aid(data.to_vec())),
            _ => None,
        };
        if self.absent.len() < MAX_ABSENT {
            self.absent.extend(selector);
        }
    }

    /// Notes a part of a binary file of the current DF.
    pub(super) fn note_file(&mut self, sfi: Sfi, offset: usize, bytes: &[u8]) {
        let Ok(offset) = u8::try_from(offset) else { return };
        let (files, file) = match self.is_in_mf {
            true => (&mut self.of_mf, CardFile::OfMf(sfi)),
            false => (&mut self.own, CardFile::Own(sfi)),
        };
        files.put(Place { file, offset, length: 0 }, bytes);
    }

    pub(crate) fn file_15(&self) -> Vec<u8> {
        self.own.start_of(CardFile::ISSUER)
    }

    /// The card's added type, with its files. `serial` serves where the log does not show one.
    pub(crate) fn typed<'t>(
        &self,
        types: &'t CardTypes,
        serial: Option<Serial>,
    ) -> Option<(&'t CardType, Files)> {
        if types.is_empty() {
            return None;
        }
        let shown = self.own.clone().overlaid_with(&self.of_mf);
        // The lists of cards go by the serial number, wherever a type has it.
        let mut assumed = Files::default();
        if let Some(serial) = serial {
            let listing = types.types.iter().filter(|named| named.cards.contains(serial));
            for named in listing {
                assumed = assumed.overlaid_with(&named.card_type.implied_files(serial));
            }
            assumed.put(Place::SERIAL, &serial.0);
        }
        let files = assumed.overlaid_with(&shown);
        let named = types.of_card_answering(|selector| self.may_answer_to(selector), &files)?;
        Some((&named.card_type, files))
    }

    fn may_answer_to(&self, selector: &Selector) -> bool {
        let agrees = match selector {
            Selector::Aid(_) => (self.name.as_ref())
                .is_none_or(|name| selector.may_coincide(&Selector::Aid(name.clone()))),
            Selector::Fid(wanted) => self.id.is_none_or(|id| id == *wanted),
        };
        agrees && !self.absent.contains(selector)
    }
}
