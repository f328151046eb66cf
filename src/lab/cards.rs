//! The cards in the home's folder `cards`.

use std::path::PathBuf;

use pboc_core::{Hex, hex};
use pboc_crypto::Pin;
use pboc_inspect::{Privacy, read_card};
use pboc_io::ImageCard;
use pboc_proto::{Sfi, base};
use pboc_terminal::Channel;
use serde::Deserialize;
use serde_json::{Value, json};

use super::bench::{Answer, Bench, Problem};
use crate::args::typed;
use crate::commands::{run_words, tour};
use crate::context::{lang, tr};
use crate::report::Failure;

const EXTENSION: &str = "card";
/// The page lists no more than these.
const MOST_CARDS: usize = 40;

#[derive(Deserialize)]
pub(super) struct NewCard {
    profile: Kind,
    name: String,
    pin: String,
    sm4: bool,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Purse,
    TUnion,
    Ecard,
    Bank,
    All,
}

fn folder(bench: &Bench) -> PathBuf {
    bench.home.join("cards")
}

fn names(bench: &Bench) -> Vec<String> {
    let files = std::fs::read_dir(folder(bench)).into_iter().flatten().flatten();
    let mut paths: Vec<_> = files
        .map(|file| file.path())
        .filter(|path| path.extension().is_some_and(|it| it == EXTENSION))
        .collect();
    paths.sort();
    paths.iter().filter_map(|path| Some(path.file_stem()?.to_str()?.into())).collect()
}

/// The page can name only a card of the folder.
pub(super) fn path(bench: &Bench, name: &str) -> Answer<PathBuf> {
    let known = names(bench).into_iter().find(|known| known == name);
    let name =
        known.ok_or_else(|| Failure::input(tr!("Choose a card first.", "请先选择一张卡。")))?;
    Ok(folder(bench).join(format!("{name}.{EXTENSION}")))
}

pub(super) fn list(bench: &Bench) -> Vec<Value> {
    let read = |name: &str| -> Answer<_> {
        Ok(read_card(&mut ImageCard::open(&path(bench, name)?)?, Privacy::Revealed, lang())?
            .applications)
    };
    let entry = |name: String| match read(&name) {
        Ok(applications) => {
            let titles: Vec<_> =
                applications.iter().map(|application| application.scheme.name(lang())).collect();
            json!({ "name": name, "applications": applications, "titles": titles })
        }
        Err(problem) => {
            json!({ "name": name, "applications": [], "titles": [], "problem": problem })
        }
    };
    names(bench).into_iter().take(MOST_CARDS).map(entry).collect()
}

/// Every file that answers without a PIN, by application.
pub(super) fn files(bench: &Bench, name: &str) -> Answer {
    let (mut card, mut files) = (ImageCard::open(&path(bench, name)?)?, Vec::new());
    for application in read_card(&mut card, Privacy::Masked, lang())?.applications {
        let channel = &mut Channel::new(&mut card);
        channel.select(&base::select_name(&hex::decode(&application.aid).unwrap_or_default()))?;
        for sfi in (1..=30).map(Sfi) {
            let records = channel
                .read_binary(sfi)
                .map(|bytes| vec![bytes])
                .or_else(|_| channel.read_records(sfi));
            let Ok(records) = records else { continue };
            let records: Vec<_> = records.iter().map(|record| Hex(record).to_string()).collect();
            files.push(json!({ "aid": application.aid, "sfi": format!("{:02X}", sfi.0), "records": records }));
        }
    }
    Ok(json!({ "files": files }))
}

pub(super) fn issue(bench: &Bench, new: NewCard) -> Answer {
    typed::<Pin>(&new.pin).map_err(Problem::in_field("pin"))?;
    let (stem, profile, prefix) = match new.profile {
        Kind::Purse => ("purse", "purse", "3104"),
        Kind::TUnion => ("t-union", "t-union", "3105"),
        Kind::Ecard => ("ecard", "ecard", "3106"),
        Kind::Bank => ("bank", "bank", "6228"),
        Kind::All => ("shared", "purse+ecard+bank", "6228"),
    };
    std::fs::create_dir_all(folder(bench))?;
    let (number, [file]) = tour::unused(&folder(bench), [(stem, EXTENSION)]);
    let (cipher, out) = (if new.sm4 { "sm4" } else { "3des" }, file.to_string_lossy());
    let options = [
        format!("--number={prefix}{number}"),
        format!("--name={}", new.name),
        format!("--pin={}", new.pin),
        format!("--cipher={cipher}"),
        format!("--out={out}"),
    ];
    let words = ["card", "issue", profile].map(String::from).into_iter().chain(options);
    // The name is the only other thing that was typed.
    let blame = |failure: Failure| match failure.exit {
        crate::report::Exit::BadInput => Problem::in_field("name")(failure.message),
        _ => failure.into(),
    };
    let issued = run_words(&bench.context(), words).map_err(blame)?;
    Ok(json!({ "name": file.file_stem().map(|stem| stem.to_string_lossy()), "text": issued.text }))
}
