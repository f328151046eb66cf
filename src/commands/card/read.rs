//! `pboc card read`.

use std::path::{Path, PathBuf};

use clap::Args;
use pboc_core::Explain;
use pboc_inspect::{Inspector, LookAlike, Privacy, Recall};
use pboc_terminal::Party;
use pboc_terminal::personalise::Profile;
use serde_json::json;

use crate::context::{Context, lang, tr};
use crate::devices::{CardName, Slot};
use crate::report::{Exit, Failure, Report, Result, warn};

const LARGEST_PROFILE: usize = 1 << 20;

#[derive(Args)]
pub(crate) struct Read {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    /// Show card numbers, names and number plates whole, and put them in the profile
    #[arg(long)]
    reveal: bool,
    /// Also write a profile of the card's files, from which `pboc card issue` makes a look-alike
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// Overwrite an earlier profile
    #[arg(long, requires = "profile")]
    force: bool,
}

impl Read {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        if let Some(path) = &self.profile {
            self.check_free(path).map_err(|failure| failure.at(path.display()))?;
        }
        let mut inspector = Inspector::new(lang());
        inspector.privacy = if self.reveal { Privacy::Revealed } else { Privacy::Masked };
        inspector.types = crate::card_types::stored(context)?;
        inspector.wants_look_alike = self.profile.is_some();
        let reading = inspector.read(&mut self.open(context)?)?;

        let mut json = json!(reading.contents);
        json["complete"] = json!(reading.fault.is_none());
        let mut text = reading.contents.explain(lang());
        let mut failure = reading.fault.map(|fault| self.cut_short(fault.into()));
        if let (Some(path), Some(look_alike)) = (&self.profile, &reading.look_alike) {
            json["left_out"] = json!(look_alike.left_out);
            let file = path.display();
            match self.write(path, look_alike) {
                Ok(()) => {
                    json["profile"] = json!(path.to_string_lossy());
                    text += &tr!("\n\nWrote the profile {file}", "\n\n已写入模板 {file}");
                }
                Err(unwritten) => failure = Some(unwritten.at(file)),
            }
        }
        Ok(failure.into_iter().fold(Report::new(json, text), Report::failing))
    }

    /// A trace may be from a pboc that read the card's files in another order.
    fn open(&self, context: &Context) -> Result<Slot> {
        let CardName::Replay(path) = &self.card else {
            return Slot::open(context, &self.card, Party::Card);
        };
        let card = Recall::from(crate::trace::replay(path, Party::Card)?);
        Ok(Slot::over(context, card, Party::Card))
    }

    fn check_free(&self, path: &Path) -> Result<()> {
        if path.symlink_metadata().is_err() {
            return Ok(());
        }
        // A slip of the hand must not put a profile in place of a card or a key file.
        let old = pboc_io::read_text(path, LARGEST_PROFILE);
        if !old.is_ok_and(|old| old.is_empty() || Profile::parse(&old).is_ok()) {
            return Err(Failure::input(tr!(
                "the file exists, and is not a profile",
                "文件已存在，且不是卡片模板"
            )));
        }
        if !self.force {
            return Err(Failure::input(tr!(
                "the file already exists: --force overwrites it",
                "文件已存在：加 --force 可将其覆盖"
            )));
        }
        Ok(())
    }

    fn cut_short(&self, failure: Failure) -> Failure {
        let failure = failure.advise(tr!(
            "The card was not read to its end: this is only what came before.",
            "卡片未读完：所示仅为中断前读到的内容。"
        ));
        match self.profile {
            Some(_) => failure.advise(tr!("No profile was written.", "未写入模板。")),
            None => failure,
        }
    }

    fn write(&self, path: &Path, look_alike: &LookAlike) -> Result<()> {
        for what in &look_alike.left_out {
            warn(tr!("left out of the profile: {what}", "模板中未包含：{what}"));
        }
        let Some(profile) = &look_alike.profile else {
            return Err(Failure::new(
                Exit::Declined,
                tr!(
                    "the card has no application that a profile can copy",
                    "卡片上没有可用模板仿制的应用"
                ),
            ));
        };
        Ok(pboc_io::write_file(path, self.force, |file| file.write_all(profile.as_bytes()))?)
    }
}
