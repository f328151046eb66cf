//! Finding a card's applications, and the card type of each purse.

use pboc_core::wire::Wire;
use pboc_core::{Command, tlv};
use pboc_proto::base::{self, Instruction, Selection};
use pboc_proto::card_type::{CardFile, CardType, Files, Place, Selector};
use pboc_proto::{FileId, bank, ecard, fci, psam, purse};
use pboc_terminal::{Fault, Selected};

use super::identity::Root;
use super::{Application, Reader};
use crate::Scheme;
use crate::exchange::hex;
use crate::scheme::{
    LINGNAN_AID, LINGNAN_PARENT, SHENZHEN_AID, SUZHOU_AIDS, T_UNION_CASH_AID, TIANFU_AID, WUHAN_AID,
};

/// Names that cards answer to without listing them: a prefix finds every name that it begins.
const NAMES: &[&[u8]] = &[
    purse::AID,
    purse::T_UNION_AID,
    ecard::AID,
    bank::AID_PREFIX,
    SHENZHEN_AID,
    WUHAN_AID,
    T_UNION_CASH_AID,
    purse::MACAU_PASS_AID,
    SUZHOU_AIDS[0],
    SUZHOU_AIDS[1],
    TIANFU_AID,
];
/// Where toll cards, Beijing's cards, FMCOS scripts and PSAMs keep their application.
const IDS: &[FileId] = &[FileId([0x10, 0x01]), FileId([0x3F, 0x01]), psam::APPLICATION];
/// A card that offers more of one name than this is going round in a circle.
const MAX_NAMESAKES: usize = 16;

/// An application, with what it takes to come back to it. Nothing here is masked.
#[derive(Clone, Default)]
pub(crate) struct Found {
    pub(crate) application: Application,
    /// Its DF's name, or its identifier if it shows none.
    pub(crate) name: Vec<u8>,
    /// Each selector that has entered it.
    pub(super) selectors: Vec<Selector>,
    /// The binary files that have been read, its own and the MF's.
    pub(crate) files: Files,
    /// `None` for the default type.
    pub(crate) card_type: Option<CardType>,
    /// Where its number is, if that is not file 15's serial number.
    pub(super) number_place: Option<Place>,
    /// The bytes of its number, its holder's name and its plate.
    pub(super) personal: Vec<Vec<u8>>,
}

impl Found {
    /// An application that shows no name is known by its identifier.
    pub(crate) fn select(&self) -> Command {
        FileId::from_wire(&self.name).map_or_else(|| base::select_name(&self.name), base::select_id)
    }

    /// The SELECT that must come before its own.
    pub(crate) fn select_parent(&self) -> Option<Command> {
        (self.name == LINGNAN_AID).then(|| base::select_name(LINGNAN_PARENT))
    }

    /// Whether card types apply to it.
    pub(super) fn may_be_purse(&self) -> bool {
        !matches!(self.application.scheme, Scheme::Bank | Scheme::Ecard | Scheme::Psam)
    }
}

impl Reader<'_> {
    pub(super) fn find_all(&mut self) -> Result<(), Fault> {
        for listed in self.channel().directory()? {
            let label = Some(listed.label).filter(|label| !label.is_empty());
            self.find_named(&listed.aid, label, true)?;
        }
        for name in self.contactless_directory()? {
            self.find_named(&name, None, true)?;
        }
        for name in NAMES {
            self.find_named(name, None, false)?;
        }
        self.find_lingnan()?;
        for &id in IDS {
            self.find_by_id(id)?;
        }
        self.find_added()?;
        for index in 0..self.found.len() {
            let mut found = self.found[index].clone();
            let ending = self.complete(&mut found);
            self.found[index] = found;
            ending?;
        }
        Ok(())
    }

    /// Whether the card lets the application be selected again.
    pub(super) fn enter(&mut self, found: &Found) -> Result<Option<Selected>, Fault> {
        self.enter_mf()?;
        if let Some(parent) = found.select_parent() {
            self.select(&parent)?;
        }
        // A name of fewer than five bytes may be one that SELECT does not take.
        for command in
            [found.select()].into_iter().chain(found.selectors.iter().map(Selector::command))
        {
            if let Some(selected) = self.select(&command)? {
                return Ok(Some(selected));
            }
        }
        Ok(None)
    }

    fn contactless_directory(&mut self) -> Result<Vec<Vec<u8>>, Fault> {
        let Some(ppse) = self.select(&base::select_name(bank::PPSE))? else {
            return Ok(Vec::new());
        };
        let entries = tlv::objects(ppse.find(bank::tags::DISCRETIONARY).unwrap_or_default());
        let aids = entries.flatten().filter_map(|entry| tlv::find(entry.value, fci::AID).ok()?);
        Ok(aids.map(<[u8]>::to_vec).collect())
    }

    fn find_named(
        &mut self,
        name: &[u8],
        mut label: Option<String>,
        is_listed: bool,
    ) -> Result<(), Fault> {
        let mut how = Selection::FirstNamed;
        for _ in 0..MAX_NAMESAKES {
            let selected = self.select(&Instruction::Select(how).command().with_data(name))?;
            let Some(selected) = selected.filter(|selected| is_listed || is_shown(selected)) else {
                break;
            };
            self.read(&selected, Selector::Aid(name.to_vec()), label.take(), Root::default())?;
            if selected.find(fci::DF_NAME).is_none_or(|whole| whole == name) {
                break;
            }
            how = Selection::NextNamed;
        }
        Ok(())
    }

    fn find_by_id(&mut self, id: FileId) -> Result<(), Fault> {
        self.enter_mf()?;
        let root = self.read_root()?;
        match self.select(&base::select_id(id))?.filter(is_shown) {
            Some(selected) => self.read(&selected, Selector::Fid(id), None, root),
            None => Ok(()),
        }
    }

    /// Lingnan Tong's purse is inside another DF, which has the card's number.
    fn find_lingnan(&mut self) -> Result<(), Fault> {
        if self.select(&base::select_name(LINGNAN_PARENT))?.filter(is_shown).is_none() {
            return Ok(());
        }
        let root = self.read_lingnan_root()?;
        match self.select(&base::select_name(LINGNAN_AID))?.filter(is_shown) {
            Some(selected) => self.read(&selected, Selector::Aid(LINGNAN_AID.to_vec()), None, root),
            None => Ok(()),
        }
    }

    /// The purses of the scheme's added types.
    fn find_added(&mut self) -> Result<(), Fault> {
        let types = &self.inspector.types.types;
        let mut selectors: Vec<&Selector> =
            types.iter().map(|named| &named.card_type.selector).collect();
        selectors.sort();
        selectors.dedup();
        for selector in selectors {
            if self.found.iter().any(|found| found.selectors.contains(selector)) {
                continue;
            }
            match selector {
                Selector::Aid(name) => self.find_named(name, None, false)?,
                Selector::Fid(id) => self.find_by_id(*id)?,
            }
        }
        Ok(())
    }

    fn read(
        &mut self,
        selected: &Selected,
        selector: Selector,
        label: Option<String>,
        root: Root,
    ) -> Result<(), Fault> {
        let asked = match &selector {
            Selector::Aid(name) => &name[..],
            Selector::Fid(id) => &id.0,
        };
        let name = selected.find(fci::DF_NAME).unwrap_or(asked).to_vec();
        if let Some(known) = self.found.iter_mut().find(|known| known.name == name) {
            known.selectors.push(selector);
            root.apply(known);
            return Ok(());
        }
        let application = Application {
            scheme: Scheme::of_name(&name),
            aid: hex(&name),
            label: selected.find(fci::LABEL).map(pboc_core::text::from_gbk).or(label),
            blocked: selected.blocked,
            ..Application::default()
        };
        let mut found = Found { application, name, selectors: vec![selector], ..Found::default() };
        let ending = match found.application.scheme {
            Scheme::Bank => self.read_bank(selected, &mut found.application),
            _ => self.read_purse(selected, &mut found),
        };
        // What was read is kept, even if the link has dropped.
        root.apply(&mut found);
        self.found.push(found);
        ending
    }

    /// Reads what takes the card out of the application. That would have ended a search by name.
    fn complete(&mut self, found: &mut Found) -> Result<(), Fault> {
        if found.application.scheme == Scheme::Ecard {
            return self.read_wallets(found);
        }
        self.read_details_in_mf(found)?;
        if found.may_be_purse() {
            self.find_type(found)?;
        }
        Ok(())
    }

    fn find_type(&mut self, found: &mut Found) -> Result<(), Fault> {
        let types = &self.inspector.types;
        let telling = types.types.iter().flat_map(|named| {
            named.card_type.serial.places().chain(named.card_type.matches.keys().copied())
        });
        self.read_places(found, telling)?;
        let is_selected_by = |selector: &Selector| found.selectors.contains(selector);
        let Some(named) = types.of_card_answering(is_selected_by, &found.files) else {
            return Ok(());
        };
        self.read_places(found, named.card_type.factor_places())?;
        found.take_type(named);
        Ok(())
    }

    /// Reads the files that hold these places, each once.
    pub(super) fn read_places(
        &mut self,
        found: &mut Found,
        places: impl IntoIterator<Item = Place>,
    ) -> Result<(), Fault> {
        let mut asked = Vec::new();
        for place in places {
            if found.files.get(place).is_some() || asked.contains(&place.file) {
                continue;
            }
            asked.push(place.file);
            let (is_entered, sfi) = match place.file {
                CardFile::Own(sfi) => (self.enter(found)?.is_some(), sfi),
                CardFile::OfMf(sfi) => (self.enter_mf()?, sfi),
            };
            if is_entered {
                let end = usize::from(place.offset) + usize::from(place.length);
                found.files.insert(place.file, &self.file(sfi, end)?);
            }
        }
        Ok(())
    }
}

/// 6A81 with no FCI may be a blocked application, or a card's answer to any SELECT at all.
fn is_shown(selected: &Selected) -> bool {
    !selected.blocked || !selected.fci.is_empty()
}
