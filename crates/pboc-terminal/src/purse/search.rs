//! Finding a card's purse, and its type.

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_core::wire::Wire;
use pboc_proto::card_type::{CardFile, CardType, CardTypes, Files, NamedType, Place, Selector};
use pboc_proto::purse::{self, Account, BalanceQuery, Instruction, IssuerData};
use pboc_proto::{FileId, Serial, bank, base, ecard, fci};

use super::Purse;
use crate::error::if_offered;
use crate::{Channel, Decline, Error};

/// Where cards with an AID of their own keep their purse.
pub(crate) const USUAL_FILES: [FileId; 2] = [FileId([0x10, 0x01]), FileId([0x3F, 0x01])];

/// A DF that has been selected, with what has been read of its files.
pub(super) struct Entered {
    pub(super) selector: Selector,
    /// Empty if it was selected by its identifier, and shows none.
    pub(super) name: Vec<u8>,
    pub(super) blocked: bool,
    pub(super) files: Files,
    /// Each file is asked for once.
    asked: Vec<CardFile>,
}

impl<'a> Purse<'a> {
    /// `given` is the serial number of a card that does not tell its own. The applications named in
    /// `spared` are not asked whether they are the purse.
    pub(crate) fn find(
        mut channel: Channel<'a>,
        types: &CardTypes,
        given: Option<Serial>,
        spared: &[&[u8]],
    ) -> Result<Self, Error> {
        let mut current: Option<Entered> = None;
        let mut absent: Vec<&Selector> = Vec::new();
        for named in &types.types {
            let selector = &named.card_type.selector;
            if absent.contains(&selector) {
                continue;
            }
            let entered = match current.take() {
                Some(entered) if entered.selector == *selector => Some(entered),
                _ => Entered::select(&mut channel, selector.clone())?,
            };
            let Some(mut entered) = entered else {
                absent.push(selector);
                continue;
            };
            if entered.is_listed_as_default(&mut channel, types, given)? {
                return Self::of_default_type(channel, Some(entered), given, spared);
            }
            if let Some(own) = entered.listed_type(&mut channel, types, given)? {
                return Self::of_type(channel, entered, own, given);
            }
            if !named.by_list_only && entered.is_of(&mut channel, &named.card_type, given)? {
                if entered.may_be_misnumbered_by(&named.card_type) {
                    return Ok(Self::new(channel, entered, Some(named), None, given));
                }
                return Self::of_type(channel, entered, named, given);
            }
            current = Some(entered);
        }
        Self::of_default_type(channel, current, given, spared)
    }

    fn of_type(
        mut channel: Channel<'a>,
        mut entered: Entered,
        named: &NamedType,
        given: Option<Serial>,
    ) -> Result<Self, Error> {
        let card_type = &named.card_type;
        let own_serial = entered.serial(&mut channel, card_type)?;
        // File 15 has the dates.
        entered.read(&mut channel, card_type.factor_places().chain([Place::ISSUER]))?;
        Ok(Self::new(channel, entered, Some(named), own_serial, given))
    }

    fn of_default_type(
        mut channel: Channel<'a>,
        current: Option<Entered>,
        given: Option<Serial>,
        spared: &[&[u8]],
    ) -> Result<Self, Error> {
        let entered = match current {
            // The search would select this one first.
            Some(entered) if matches!(&entered.selector, Selector::Aid(name) if name == purse::AID) => {
                entered
            }
            _ => search_usual_places(&mut channel, given, spared)?,
        };
        Self::in_default_layout(channel, entered, given)
    }

    /// Enters an application whose file 15 is laid out as a purse's is.
    pub(crate) fn named(
        mut channel: Channel<'a>,
        name: &[u8],
        given: Option<Serial>,
    ) -> Result<Self, Error> {
        let entered = Entered::select(&mut channel, Selector::Aid(name.to_vec()))?;
        Self::in_default_layout(channel, entered.ok_or(Decline::NoApplication)?, given)
    }

    fn in_default_layout(
        mut channel: Channel<'a>,
        mut entered: Entered,
        given: Option<Serial>,
    ) -> Result<Self, Error> {
        entered.read(&mut channel, [Place::SERIAL])?;
        let own = entered.files.get(Place::SERIAL).and_then(|bytes| Serial::from_wire(&bytes));
        Ok(Self::new(channel, entered, None, own, given))
    }
}

fn search_usual_places(
    channel: &mut Channel<'_>,
    given: Option<Serial>,
    spared: &[&[u8]],
) -> Result<Entered, Error> {
    for aid in [purse::AID, purse::T_UNION_AID] {
        if let Some(entered) = Entered::select(channel, Selector::Aid(aid.to_vec()))? {
            return Ok(entered);
        }
    }
    let listed = channel.directory()?.into_iter().map(|listed| listed.aid);
    let listed = listed.filter(|aid| aid != ecard::AID).map(Selector::Aid);
    let mut if_none = Decline::NoApplication;
    let mut first_blocked = None;
    for selector in listed.chain(USUAL_FILES.map(Selector::Fid)) {
        let entered = Entered::select(channel, selector);
        // An application that is blocked for good does not show whether it is the purse.
        if matches!(entered, Err(Error::Declined(Decline::BlockedForGood))) {
            if_none = Decline::BlockedForGood;
        }
        let Some(entered) = if_offered(entered)?.flatten() else { continue };
        if spared.contains(&&entered.name[..]) {
            continue;
        }
        if entered.answers_as_a_purse(channel)? {
            return Ok(entered);
        }
        if entered.blocked {
            first_blocked.get_or_insert(entered.selector);
        }
    }
    match first_blocked {
        Some(selector) if may_take_for_purse(channel, given)? => {
            Ok(Entered::select(channel, selector)?.ok_or(if_none)?)
        }
        _ => Err(if_none.into()),
    }
}

/// Whether a blocked application that shows nothing of itself can be taken for the purse.
///
/// Not if it may be the card's E-Card Pass or bank application, which would get a wrong MAC. Beside
/// one of those that works, only when a serial number says that the caller means the purse.
fn may_take_for_purse(channel: &mut Channel<'_>, given: Option<Serial>) -> Result<bool, Error> {
    for name in [ecard::AID, bank::AID_PREFIX] {
        let other = if_offered(channel.select(&base::select_name(name)))?.flatten();
        if other.is_some_and(|other| other.blocked || given.is_none()) {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Entered {
    /// `None` if the card has no such DF.
    fn select(channel: &mut Channel<'_>, selector: Selector) -> Result<Option<Self>, Error> {
        let Some(selected) = channel.select(&selector.command())? else { return Ok(None) };
        let mut files = Files::default();
        if let Some(file_15) = selected.find(fci::ISSUER_DATA)
            && file_15.len() >= IssuerData::LEN
        {
            files.insert(CardFile::ISSUER, file_15);
        }
        let name = match (selected.find(fci::DF_NAME), &selector) {
            (Some(name), _) => name.to_vec(),
            (None, Selector::Aid(name)) => name.clone(),
            (None, Selector::Fid(_)) => Vec::new(),
        };
        Ok(Some(Self { selector, name, blocked: selected.blocked, files, asked: Vec::new() }))
    }

    fn answers_as_a_purse(&self, channel: &mut Channel<'_>) -> Result<bool, Error> {
        if self.blocked {
            return Ok(self.files.get(Place::SERIAL).is_some());
        }
        for account in Account::ALL {
            let get_balance = Instruction::GetBalance(account, BalanceQuery::Available).command();
            let status = channel.exchange(&get_balance)?.status;
            if matches!(status, Status::OK | Status::SECURITY_NOT_SATISFIED) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reads the files that hold these places, as far as the card will show them.
    fn read(
        &mut self,
        channel: &mut Channel<'_>,
        places: impl IntoIterator<Item = Place>,
    ) -> Result<(), Error> {
        for place in places {
            if self.files.get(place).is_some() || self.asked.contains(&place.file) {
                continue;
            }
            self.asked.push(place.file);
            let content = match place.file {
                CardFile::Own(file) => if_offered(channel.read_binary(file))?,
                CardFile::OfMf(file) => {
                    channel.select(&base::select_id(FileId::MF))?;
                    let content = if_offered(channel.read_binary(file))?;
                    channel.select(&self.selector.command())?.ok_or(Decline::NoApplication)?;
                    content
                }
            };
            self.files.insert(place.file, &content.unwrap_or_default());
        }
        Ok(())
    }

    fn serial(
        &mut self,
        channel: &mut Channel<'_>,
        card_type: &CardType,
    ) -> Result<Option<Serial>, Error> {
        self.read(channel, card_type.serial.places())?;
        Ok(card_type.serial_in(&self.files))
    }

    fn is_listed_as_default(
        &mut self,
        channel: &mut Channel<'_>,
        types: &CardTypes,
        given: Option<Serial>,
    ) -> Result<bool, Error> {
        if types.default_cards.is_empty() {
            return Ok(false);
        }
        let serial = self.serial(channel, &CardType::default())?.or(given);
        Ok(serial.is_some_and(|serial| types.default_cards.contains(serial)))
    }

    /// The added type whose list names the card. That type may select this DF in another way.
    fn listed_type<'t>(
        &mut self,
        channel: &mut Channel<'_>,
        types: &'t CardTypes,
        given: Option<Serial>,
    ) -> Result<Option<&'t NamedType>, Error> {
        for named in &types.types {
            let card_type = &named.card_type;
            if named.cards.is_empty() || !card_type.selector.may_coincide(&self.selector) {
                continue;
            }
            self.read(channel, card_type.serial.places().chain(card_type.matches.keys().copied()))?;
            if named.lists(Some(&self.selector), &self.files, given) {
                return Ok(Some(named));
            }
        }
        Ok(None)
    }

    /// A blocked application that hides its files is only supposed to have a type. A number that is
    /// fixed in that type, or that stands in the MF, may then be another card's.
    fn may_be_misnumbered_by(&self, card_type: &CardType) -> bool {
        if !self.blocked {
            return false;
        }
        let is_fixed = card_type.serial.places().next().is_none();
        let shows_file_15 = self.files.get(Place::SERIAL).is_some();
        is_fixed || !(shows_file_15 || card_type.is_matched_by(&self.files))
    }

    fn is_of(
        &mut self,
        channel: &mut Channel<'_>,
        card_type: &CardType,
        given: Option<Serial>,
    ) -> Result<bool, Error> {
        self.read(channel, card_type.matches.keys().copied())?;
        // A blocked application shows no files. Under the default type it might get a serial number
        // that is not its own, and then an unblock under the wrong key.
        if self.blocked {
            return Ok(!card_type.is_contradicted_by(&self.files));
        }
        if !card_type.is_matched_by(&self.files) {
            return Ok(false);
        }
        if self.serial(channel, card_type)?.or(given).is_some() {
            return Ok(true);
        }
        // With no serial number here, it is better served by the default type if that finds one.
        self.read(channel, [Place::SERIAL])?;
        Ok(self.files.get(Place::SERIAL).is_none() && self.answers_as_a_purse(channel)?)
    }
}
