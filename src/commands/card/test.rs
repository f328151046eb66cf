//! `pboc card test`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use pboc_core::Explain;
use pboc_inspect::{Risk, Suite};
use pboc_terminal::Party;

use crate::args::{PinArg, SerialArg};
use crate::commands::decode::KeyArgs;
use crate::context::{Context, lang, tr};
use crate::devices::{CardName, Slot};
use crate::report::{Exit, Failure, Report, Result};

#[derive(Args)]
#[command(mut_arg("pin", |pin| pin.help("The card's PIN, for --allow tries")))]
pub(crate) struct Test {
    /// A card image, pcsc: or pcsc:NAME, serial:PORT or serial:PORT#SLOT, or tcp:HOST:PORT
    #[arg(long)]
    card: CardName,
    /// Also run the checks that cost the card something
    #[arg(long, value_delimiter = ',', value_name = "RISK")]
    allow: Vec<Allowed>,
    /// Also write a JUnit XML report
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    #[command(flatten)]
    keys: KeyArgs,
    #[command(flatten)]
    serial: SerialArg,
    #[command(flatten)]
    pin: PinArg,
}

#[derive(Clone, Copy, ValueEnum)]
enum Allowed {
    /// Spend one fen; needs the purchase and TAC keys
    Spend,
    /// Send a wrong MAC and, given the right PIN, a wrong one
    Tries,
    /// Block and unblock each application; needs the maintenance key
    Block,
}

impl Test {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let mut suite = Suite::new(pboc_io::now(), lang());
        let keys = self.keys.keyring()?.unwrap_or_default();
        suite.keys = keys.with_card_types(self.keys.card_types(context)?);
        if let Some(serial) = self.serial.given() {
            suite.keys = suite.keys.with_serial(serial);
        }
        suite.pin = self.pin.given()?;
        suite.allowed.extend(self.allow.iter().map(|allowed| match allowed {
            Allowed::Spend => Risk::Spend,
            Allowed::Tries => Risk::Tries,
            Allowed::Block => Risk::Block,
        }));
        // A slip of the hand must not put a report in place of a card or a key file.
        if let Some(path) = &self.junit
            && std::fs::read(path).is_ok_and(|old| !old.is_empty() && !old.starts_with(b"<"))
        {
            return Err(Failure::input(tr!(
                "the file exists, and is not a report",
                "文件已存在，且不是测试报告"
            ))
            .at(path.display()));
        }
        let found = suite.run(&mut Slot::open(context, &self.card, Party::Card)?)?;
        let report = Report::new(&found, found.explain(lang()));
        if let Some((path, Err(error))) =
            self.junit.map(|path| (path.clone(), std::fs::write(path, found.junit())))
        {
            return Ok(report.failing(Failure::from(error).at(path.display())));
        }
        Ok(match found.failed {
            0 => report,
            failed => report.failing(Failure::new(
                Exit::Declined,
                tr!("failed checks: {failed}", "有 {failed} 项检查失败"),
            )),
        })
    }
}
