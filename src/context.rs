//! The options that every command takes.

use std::cell::Cell;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::LazyLock;
use std::time::Duration;

use clap::{Args, ValueEnum};
use pboc_core::{CardLink, Lang};
use pboc_proto::issuer::Issuer;
use pboc_terminal::Party;

use crate::args::seconds;
use crate::devices::Readers;
use crate::report::Result;
use crate::trace::Trace;

#[derive(Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Globals {
    /// One scheme's keys, ledger and local terminal journal
    #[arg(
        long,
        global = true,
        env = "PBOC_HOME",
        value_name = "DIR",
        default_value = "./pboc-home"
    )]
    home: PathBuf,
    /// Print one JSON value on standard output
    #[arg(long, global = true)]
    pub(crate) json: bool,
    /// Record every exchange, with PINs and clear keys masked; - prints it decoded on standard error
    #[arg(long, global = true, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// How long to wait for a card on a reader
    #[arg(long, global = true, env = "PBOC_WAIT", value_name = "SECONDS", value_parser = seconds)]
    wait: Option<Duration>,
    /// The language of messages [default: from the locale]
    // Read by `lang`, which the parsers of the other arguments already need.
    #[arg(long, global = true, ignore_case = true)]
    lang: Option<LangName>,
}

#[derive(Clone, Copy, ValueEnum)]
enum LangName {
    En,
    Zh,
}

pub(crate) struct Context {
    pub(crate) home: PathBuf,
    pub(crate) json: bool,
    pub(crate) trace: Option<Trace>,
    pub(crate) wait: Duration,
    pub(crate) readers: Readers,
    pub(crate) probe: Option<Rc<dyn Probe>>,
}

/// Stands between a command and the parties that it opens.
pub(crate) trait Probe {
    fn link(&self, link: Box<dyn CardLink>, party: Party) -> Box<dyn CardLink>;
    fn issuer(&self, issuer: Box<dyn Issuer>) -> Box<dyn Issuer>;
}

impl Context {
    pub(crate) fn new(Globals { home, json, trace, wait, .. }: Globals) -> Result<Self> {
        crate::clock::load(&home);
        let trace = trace.as_deref().map(Trace::open).transpose()?;
        Ok(Self { json, trace, wait: wait.unwrap_or_default(), ..Self::at(home) })
    }

    /// With no global option but the home.
    pub(crate) fn at(home: PathBuf) -> Self {
        Self {
            home,
            json: false,
            trace: None,
            wait: Duration::ZERO,
            readers: Readers::default(),
            probe: None,
        }
    }
}

thread_local! {
    /// The language of the lab's page that this thread is working for.
    static PAGE: Cell<Option<Lang>> = const { Cell::new(None) };
}

/// Runs `work` in the page's language, and with no prompt at the console.
pub(crate) fn for_page<T>(lang: Lang, work: impl FnOnce() -> T) -> T {
    PAGE.set(Some(lang));
    let result = work();
    PAGE.set(None);
    result
}

pub(crate) fn is_for_page() -> bool {
    PAGE.get().is_some()
}

/// The language of this run: from `--lang`, or else the locale.
pub(crate) fn lang() -> Lang {
    static LANG: LazyLock<Lang> = LazyLock::new(|| {
        let arguments: Vec<String> =
            std::env::args_os().map(|argument| argument.to_string_lossy().into()).collect();
        let flag = arguments.iter().enumerate().rev().find_map(|(index, argument)| match argument
            .strip_prefix("--lang")?
        {
            "" => arguments.get(index + 1).cloned(),
            joined => joined.strip_prefix('=').map(String::from),
        });
        let locale = || {
            ["LC_ALL", "LC_MESSAGES", "LANG"]
                .iter()
                .find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
        };
        let is_chinese =
            flag.or_else(locale).is_some_and(|name| name.to_ascii_lowercase().starts_with("zh"));
        if is_chinese { Lang::Zh } else { Lang::En }
    });
    PAGE.get().unwrap_or(*LANG)
}

/// A message in the language of this run: `tr!("English {x}", "中文 {x}")`.
macro_rules! tr {
    ($($message:tt)+) => {
        pboc_core::say!($crate::context::lang(), $($message)+)
    };
}
pub(crate) use tr;
