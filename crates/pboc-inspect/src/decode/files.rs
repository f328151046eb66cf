//! The contents of files, by the application that holds them.

use pboc_core::Lang;
use pboc_core::wire::Wire;
use pboc_proto::bank::tags;
use pboc_proto::ecard::WalletLogRecord;
use pboc_proto::purse::{self, Holder, IssuerData, LogRecord};
use pboc_proto::{Sfi, psam};

use super::{Session, layouts, objects};
use crate::records::Kind;
use crate::scheme::{BEIJING_FILE, BeijingData, REGION_FILE, Region, TollData};
use crate::{Field, Party, Scheme};

pub(super) fn issuer_data(data: &[u8], lang: Lang) -> Vec<Field> {
    let layout = if TollData::of(data).is_some() { TollData::PARTS } else { IssuerData::PARTS };
    layouts::fields(layout, data, lang)
}

/// A binary file, from its start.
pub(super) fn binary(
    party: Party,
    scheme: Scheme,
    sfi: Sfi,
    data: &[u8],
    lang: Lang,
) -> Option<Vec<Field>> {
    let party = if scheme == Scheme::Psam { Party::Psam } else { party };
    let layout = match (party, sfi, data.len()) {
        (_, psam::CARD_FILE, psam::CardData::LEN) => psam::CardData::PARTS,
        (_, psam::TERMINAL_FILE, 6) => {
            return Some(vec![layouts::single(&layouts::untyped("terminal"), data, lang)]);
        }
        (Party::Psam, psam::APPLICATION_FILE, _) => psam::ApplicationData::PARTS,
        (_, purse::ISSUER_FILE, _) => return Some(issuer_data(data, lang)),
        (_, purse::HOLDER_FILE, _) => Holder::PARTS,
        // Under the purse's own name, as on City Union's cards, file 17 is not T-Union's.
        (_, REGION_FILE, _) if scheme != Scheme::Purse => Region::PARTS,
        (_, BEIJING_FILE, BeijingData::LEN..) => BeijingData::PARTS,
        _ => return None,
    };
    Some(layouts::fields(layout, data, lang))
}

pub(super) fn record(
    session: &Session,
    sfi: Option<Sfi>,
    data: &[u8],
    lang: Lang,
) -> Option<Vec<Field>> {
    let known = |tag| session.objects.get(tag);
    let is_log = |entry| known(entry).and_then(<[u8]>::first).copied().map(Sfi) == sfi;
    let layout = match (sfi, data.len()) {
        _ if session.scheme == Scheme::Bank && is_log(tags::LOG_ENTRY) => {
            return objects::of_list(known(tags::LOG_FORMAT)?, data, lang);
        }
        (Some(purse::LOG_FILE), LogRecord::LEN) => LogRecord::PARTS,
        (Some(purse::LOG_FILE), WalletLogRecord::LEN) => WalletLogRecord::PARTS,
        _ => match sfi.and_then(|file| Kind::of(session.scheme, file, data)) {
            Some(kind) => kind.layout(),
            None => return objects::is_tlv(data).then(|| objects::fields(data, lang)),
        },
    };
    Some(layouts::fields(layout, data, lang))
}
