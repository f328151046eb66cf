//! The operator's commands.

use std::path::PathBuf;

use clap::Subcommand;
use pboc_host::Host;
use serde_json::json;

use crate::context::{Context, tr};
use crate::report::{Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make a new scheme in the home
    Init {
        /// The master keys [default: random]
        #[arg(long, value_name = "FILE")]
        keys: Option<PathBuf>,
    },
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        let Self::Init { keys } = self;
        let host = Host::create(&context.home, keys.as_deref(), None)?;
        let terminal = super::card::issue_own_psam(context, &host)?;
        let home = context.home.display();
        Ok(Report::new(
            json!({ "terminal": terminal }),
            tr!("New scheme in {home}", "已在 {home} 建立新系统"),
        ))
    }
}
