//! How a home's terminal and its PSAM come to know the scheme's card types.

use std::path::Path;

use pboc_host::Host;
use pboc_io::ImageCard;
use pboc_proto::card_type::CardTypes;
use pboc_proto::issuer::PurseKey;
use pboc_proto::psam::KeyType;

use crate::context::{Context, tr};
use crate::report::{Exit, Failure, Result, warn};
use crate::station::{JOURNAL_FILE, PSAM_FILE};

/// The types that the home's terminal has fetched. None if there is no home.
pub(crate) fn stored(context: &Context) -> Result<CardTypes> {
    Ok(pboc_io::stored_card_types(&context.home.join(JOURNAL_FILE))?)
}

/// Gives the terminal of `home` the scheme's types. No card may be open, since the journal is
/// always locked first.
///
/// The command's own work is in the ledger by now, so a failure here is only a warning.
pub(crate) fn share(home: &Path, host: &Host) {
    if let Err(Failure { message, .. }) = try_to_share(home, host) {
        warn(tr!(
            "the home's terminal does not have the card types yet, so run `pboc hotlist fetch`: {message}",
            "本目录的终端尚未取得卡类型，请运行 `pboc hotlist fetch`：{message}"
        ));
    }
}

fn try_to_share(home: &Path, host: &Host) -> Result<()> {
    let path = home.join(JOURNAL_FILE);
    if host.card_types()? == pboc_io::stored_card_types(&path)? {
        return Ok(());
    }
    let mut journal = pboc_io::open_journal_for_sales(&path)?;
    // Read again under the lock, so that an older list cannot replace a newer one.
    journal.set_card_types(host.card_types()?).map_err(|error| Failure::of(Exit::Fault, &error))?;
    let psam = home.join(PSAM_FILE);
    if psam.exists() { prepare_psam(&psam, journal.card_types()) } else { Ok(()) }
}

/// Lets a home's own PSAM image take as many factors as each type has. It needs no master key.
pub(crate) fn prepare_psam(path: &Path, types: &CardTypes) -> Result<()> {
    if types.is_empty() {
        return Ok(());
    }
    let mut image = ImageCard::open(path)?;
    let mut psam = image.card().clone();
    let mut changed = false;
    for named in &types.types {
        for (kind, key) in [
            (KeyType::Purchase, PurseKey::Purchase),
            (KeyType::CardMaintenance, PurseKey::Maintenance),
        ] {
            changed |= psam.serve_levels(kind, named.card_type.levels_of(key).len() as u8);
        }
    }
    if changed {
        image.replace(psam)?;
    }
    Ok(())
}
