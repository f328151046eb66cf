//! Application selection (EMV Book 1, 12.3 and 12.4).

use alloc::{string::String, vec, vec::Vec};

use pboc_core::{text, tlv};
use pboc_proto::Sfi;
use pboc_proto::bank::{Objects, PPSE, tags};
use pboc_proto::base::{self, Instruction, PSE, Selection};

use super::{Kernel, Pause, Stage, Step};
use crate::bank::Refusal;
use crate::error::if_offered;
use crate::{Channel, Decline, Error};

/// A card with more applications or directories than this repeats itself.
const MOST_LISTED: usize = 32;

/// An application that card and terminal both support.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Candidate {
    pub aid: Vec<u8>,
    pub label: String,
    /// Tag 87: 1 is the highest, and 0 is none.
    pub priority: u8,
    /// Whether only the cardholder may choose it.
    pub needs_confirmation: bool,
}

impl Candidate {
    /// From a directory's entry, or from an FCI.
    fn of(objects: &Objects) -> Option<Self> {
        let aid = objects.get(tags::AID).or(objects.get(tags::DF_NAME))?;
        let indicator: u8 = objects.read(tags::PRIORITY).unwrap_or(0);
        Some(Self {
            aid: aid.into(),
            label: text::from_gbk(objects.get(tags::LABEL).unwrap_or_default()),
            priority: indicator & 0x0F,
            needs_confirmation: indicator & 0x80 != 0,
        })
    }
}

/// At least one, highest priority first.
pub(in crate::bank) fn candidates(
    channel: &mut Channel<'_>,
    aids: &[Vec<u8>],
    quick: bool,
) -> Result<Vec<Candidate>, Error> {
    let mut found = Vec::new();
    for directory in [PPSE, PSE].into_iter().skip(usize::from(!quick)) {
        found = read_directory(channel, directory)?;
        found.retain(|candidate| aids.iter().any(|aid| candidate.aid.starts_with(aid)));
        if !found.is_empty() {
            break;
        }
    }
    if found.is_empty() {
        found = try_each_aid(channel, aids)?;
    }
    found.sort_by_key(|candidate| candidate.priority.wrapping_sub(1));
    Ok(found)
}

/// 12.3.2. The PPSE has its entries in its FCI.
fn read_directory(channel: &mut Channel<'_>, name: &[u8]) -> Result<Vec<Candidate>, Error> {
    let (mut found, mut directories) = (Vec::new(), vec![name.to_vec()]);
    for _ in 0..MOST_LISTED {
        let Some(name) = directories.pop() else { break };
        let selected = if_offered(channel.select(&base::select_name(&name)))?.flatten();
        let Some(selected) = selected.filter(|directory| !directory.blocked) else { continue };
        let lists = match selected.find(tags::DIRECTORY_SFI) {
            Some(&[sfi]) => if_offered(channel.read_records(Sfi(sfi)))?.unwrap_or_default(),
            _ => Vec::from_iter(selected.find(tags::DISCRETIONARY).map(Vec::from)),
        };
        for list in &lists {
            let entries = tlv::find(list, tags::RECORD).ok().flatten().unwrap_or(list);
            for entry in tlv::objects(entries).flatten().filter(|entry| entry.tag == tags::ENTRY) {
                let objects = Objects::parse(entry.value).unwrap_or_default();
                found.extend(Candidate::of(&objects));
                directories.extend(objects.get(tags::DDF_NAME).map(Vec::from));
            }
        }
    }
    found.truncate(MOST_LISTED);
    Ok(found)
}

/// 12.3.3. A partial name is tried again for each next occurrence.
fn try_each_aid(channel: &mut Channel<'_>, aids: &[Vec<u8>]) -> Result<Vec<Candidate>, Error> {
    let (mut found, mut any_blocked) = (Vec::<Candidate>::new(), false);
    for aid in aids {
        let mut select = base::select_name(aid);
        for _ in 0..MOST_LISTED {
            let Some(selected) = if_offered(channel.select(&select))?.flatten() else { break };
            any_blocked |= selected.blocked;
            let named = Candidate::of(&Objects::parse(&selected.fci).unwrap_or_default());
            let Some(candidate) = named.filter(|named| named.aid.starts_with(aid)) else { break };
            let is_whole = candidate.aid == *aid;
            if !selected.blocked && !found.contains(&candidate) {
                found.push(candidate);
            }
            if is_whole {
                break;
            }
            select = Instruction::Select(Selection::NextNamed).command().with_data(&aid[..]);
        }
    }
    match (found.is_empty(), any_blocked) {
        (false, _) => Ok(found),
        (true, true) => Err(Decline::Blocked.into()),
        (true, false) => Err(Decline::NoApplication.into()),
    }
}

impl Kernel {
    pub(super) fn list_applications(&mut self, channel: &mut Channel<'_>) -> Step {
        channel.reset()?;
        self.candidates = candidates(channel, &self.settings.aids, self.is_quick_allowed())?;
        self.offer_candidates(Decline::NoApplication)
    }

    /// 12.4.
    pub(super) fn select_application(&mut self, channel: &mut Channel<'_>) -> Step {
        let aid = self.candidates.first().ok_or(Decline::NoApplication)?.aid.clone();
        match if_offered(channel.select(&base::select_name(&aid)))?.flatten() {
            None => self.drop_candidate(Decline::NoApplication),
            Some(selected) if selected.blocked => self.drop_candidate(Decline::Blocked),
            Some(selected) => {
                self.fci = Objects::parse(&selected.fci).map_err(Refusal::NotTlv)?;
                self.own.set(tags::TERMINAL_AID, aid);
                if self.pauses_when_selected {
                    return self.pause(Pause::Selected, Stage::Initiate);
                }
                self.then(Stage::Initiate)
            }
        }
    }

    /// Gives up the selected application. `why` ends the transaction if it was the last.
    pub(super) fn drop_candidate(&mut self, why: Decline) -> Step {
        self.candidates.drain(..self.candidates.len().min(1));
        self.offer_candidates(why)
    }

    fn offer_candidates(&mut self, if_none: Decline) -> Step {
        match &self.candidates[..] {
            [] => Err(if_none.into()),
            [only] if !only.needs_confirmation => self.then(Stage::Select),
            // A tap is too short for a choice.
            _ if self.is_quick_allowed() => self.then(Stage::Select),
            _ => self.then(Stage::Choose),
        }
    }

    pub(in crate::bank) fn is_quick_allowed(&self) -> bool {
        self.settings.contactless && !self.kind.is_load()
    }
}
