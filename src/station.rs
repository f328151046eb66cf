//! The home's own terminal: its journal, its PSAM and its link to the issuer.

use std::path::PathBuf;

use clap::Args;
use pboc_core::Explain;
use pboc_host::Host;
use pboc_io::ImageCard;
use pboc_proto::ecard::TypeCodes;
use pboc_proto::issuer::Issuer;
use pboc_proto::{FileId, Serial, TerminalId};
use pboc_terminal::{Journal, Level, Party, Psam, Terminal};

use crate::args::{SerialArg, typed};
use crate::card_types;
use crate::context::{Context, lang, tr};
use crate::devices::{CardName, Slot};
use crate::issuer::HostArgs;
use crate::report::{Exit, Failure, Result, warn};

#[derive(Args, Default)]
pub(crate) struct StationArgs {
    /// The terminal's PSAM [default: the home's own]
    #[arg(long, value_name = "CARD")]
    sam: Option<CardName>,
    /// The PSAM's application [default: DF01]
    #[arg(long, value_name = "FID", value_parser = typed::<FileId>)]
    sam_app: Option<FileId>,
    /// A diversification level above the serial number, nearest first: 8 bytes of hex, or `issuer` [default: as the card's type says]
    #[arg(long = "sam-level", value_name = "FACTOR", value_parser = level)]
    sam_levels: Vec<Level>,
    #[command(flatten)]
    pub(crate) serial: SerialArg,
    /// Serve no other card while a torn one is pending. With --wait, wait for it to come back
    #[arg(long, env = "PBOC_ATTENDED", value_parser = clap::builder::FalseyValueParser::new())]
    pub(crate) attended: bool,
    #[command(flatten)]
    pub(crate) host: HostArgs,
}

fn level(text: &str) -> Result<Level, String> {
    if text == "issuer" { Ok(Level::Issuer) } else { typed(text).map(Level::Fixed) }
}

/// What a command cannot do without. The other part is used if it is at hand.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Needs {
    Psam,
    /// And the PSAM, for the terminal number.
    Issuer,
    Neither,
}

pub(crate) struct Station {
    journal: Journal,
    psam: Option<Psam<'static>>,
    issuer: Option<Box<dyn Issuer>>,
    attended: bool,
    serial: Option<Serial>,
}

pub(crate) const JOURNAL_FILE: &str = "journal";
pub(crate) const PSAM_FILE: &str = "terminal.psam";

pub(crate) fn psam_path(context: &Context) -> PathBuf {
    context.home.join(PSAM_FILE)
}

/// Opens and locks the home's journal. Take it before any card, so that commands queue in one order.
pub(crate) fn open_journal(context: &Context) -> Result<Journal> {
    if !context.home.is_dir() {
        return Err(no_terminal(context));
    }
    Ok(pboc_io::open_journal(&context.home.join(JOURNAL_FILE))?)
}

/// The same, without reading the earlier payments that wait for clearing.
pub(crate) fn open_journal_for_sales(context: &Context) -> Result<Journal> {
    if !context.home.is_dir() {
        return Err(no_terminal(context));
    }
    Ok(pboc_io::open_journal_for_sales(&context.home.join(JOURNAL_FILE))?)
}

/// The number of the home's own PSAM. A server knows any other till by its credential.
pub(crate) fn own_terminal(context: &Context) -> Option<TerminalId> {
    Some(Psam::open(ImageCard::open(&psam_path(context)).ok()?).ok()?.terminal())
}

/// Has the home's terminal take the hotlist and check in, and says whether it could.
pub(crate) fn check_in(context: &Context, host: &HostArgs) -> bool {
    let attempt = || -> Result<()> {
        let (mut journal, mut issuer) = (open_journal_for_sales(context)?, host.connect(context)?);
        let id = own_terminal(context).unwrap_or_default();
        let mut terminal =
            Terminal::new(id, &mut journal, &crate::clock::now).with_issuer(&mut *issuer);
        terminal.fetch_hotlist()?;
        Ok(terminal.check_in()?)
    };
    attempt().is_ok()
}

fn no_terminal(context: &Context) -> Failure {
    let home = context.home.display();
    Failure::input(tr!(
        "{home} has no terminal: run `pboc init`, or name another home with --home",
        "{home} 中没有终端：请运行 `pboc init`，或用 --home 指定其他目录"
    ))
}

impl StationArgs {
    pub(crate) fn open(&self, context: &Context, needs: Needs) -> Result<Station> {
        // A terminal that brings its own PSAM needs the home for its journal only.
        if self.sam.is_some() && (needs == Needs::Psam || self.host.is_remote()) {
            std::fs::create_dir_all(&context.home)
                .map_err(|error| Failure::from(error).at(context.home.display()))?;
        }
        let journal = open_journal_for_sales(context)?;
        let own_psam = psam_path(context);
        let has_own_psam = self.sam.is_none() && own_psam.exists();
        if self.sam.is_none() && !has_own_psam && needs != Needs::Neither {
            return Err(no_terminal(context));
        }
        let issuer = self.open_issuer(context, needs, &journal)?;
        let (attended, serial) = (self.attended, self.serial.given());
        let mut station = Station { journal, psam: None, issuer, attended, serial };
        self.fetch_lists(&mut station, needs);
        if has_own_psam {
            card_types::prepare_psam(&own_psam, station.journal.card_types())?;
            station.psam = Some(self.open_psam(context, &CardName::Image(own_psam))?);
        } else if let Some(name) = &self.sam {
            station.psam = Some(self.open_psam(context, name)?);
        }
        Ok(station)
    }

    /// E-Card Pass's type codes, as the home's own PSAM has them. Any other PSAM does not tell.
    pub(crate) fn type_codes(&self, context: &Context) -> Result<TypeCodes> {
        let own_psam = psam_path(context);
        if self.sam.is_some() || !own_psam.exists() {
            return Ok(TypeCodes::default());
        }
        Ok(ImageCard::open(&own_psam)?.card().chip().wallet_types)
    }

    fn fetch_lists(&self, station: &mut Station, needs: Needs) {
        if needs == Needs::Issuer {
            // If the issuer cannot be reached, the transaction itself will say so.
            let _ = station.terminal().fetch_card_types();
        }
        if needs == Needs::Psam
            && self.host.is_remote()
            && let Err(error) = station.terminal().refresh_hotlist()
        {
            warn(tr!(
                "using the stored hotlist: {}",
                "使用已保存的黑名单：{}",
                error.explain(lang())
            ));
        }
    }

    fn open_psam(&self, context: &Context, name: &CardName) -> Result<Psam<'static>> {
        let slot = Slot::open(context, name, Party::Psam)?;
        let psam =
            Psam::open_application(slot, self.sam_app.unwrap_or(pboc_proto::psam::APPLICATION));
        let psam = psam
            .map_err(|error| Failure::from(error).at(tr!("no usable PSAM", "没有可用的 PSAM")))?;
        Ok(psam.with_levels(self.sam_levels.clone()))
    }

    /// An offline payment goes on without the issuer, and opens it only to settle torn work.
    fn open_issuer(
        &self,
        context: &Context,
        needs: Needs,
        journal: &Journal,
    ) -> Result<Option<Box<dyn Issuer>>> {
        if needs == Needs::Psam && self.host.is_remote() {
            return self.host.connect_briefly(context).map(Some);
        }
        if needs == Needs::Issuer || self.host.is_remote() {
            return self.host.connect(context).map(Some);
        }
        let has_news = !journal.pending().is_empty()
            || journal.undelivered().any(|item| item.record().is_none() && item.sale().is_none());
        if !(has_news && Host::exists(&context.home)) {
            return Ok(None);
        }
        match self.host.connect(context) {
            Err(failure) if failure.exit == Exit::Fault => Ok(None),
            issuer => issuer.map(Some),
        }
    }
}

impl Station {
    pub(crate) fn terminal(&mut self) -> Terminal<'_, 'static> {
        let id = self.psam.as_ref().map_or(TerminalId::default(), Psam::terminal);
        let mut terminal = Terminal::new(id, &mut self.journal, &crate::clock::now)
            .attended(self.attended)
            .with_serial(self.serial);
        if let Some(psam) = &mut self.psam {
            terminal = terminal.with_psam(psam);
        }
        if let Some(issuer) = &mut self.issuer {
            terminal = terminal.with_issuer(&mut **issuer);
        }
        terminal
    }
}
