//! `pboc reader` and `pboc readers`.

mod console;
mod manage;
mod rig;
mod serve;
mod watch;

use clap::Subcommand;
use pboc_core::{Explain, Hex};
use pboc_io::SerialPort;
use serde_json::json;

use crate::context::{Context, lang, tr};
use crate::report::{Exit, Failure, Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Be a Q/CUP 019 reader, with card images in its field and slots
    Serve(serve::Serve),
    #[command(flatten)]
    Manage(manage::Command),
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Serve(command) => command.run(context),
            Self::Manage(command) => command.run(context),
        }
    }
}

/// Lists the PC/SC readers, and the serial ports that may have a reader.
pub(crate) fn list(context: &Context) -> Result<Report> {
    let found = context.readers.pcsc().and_then(|pcsc| pcsc.readers());
    let (mut readers, mut lines) = (Vec::new(), Vec::new());
    for reader in found.iter().flatten() {
        let atr = reader.atr.as_deref().map(|atr| Hex(atr).to_string());
        let card = match atr.as_deref() {
            None => tr!("no card", "无卡"),
            Some("") => tr!("a card that does not answer", "卡片无应答"),
            Some(atr) => format!("ATR {atr}"),
        };
        lines.push(format!("pcsc:{}  ({card})", reader.name));
        readers.push(json!({ "name": reader.name, "atr": atr }));
    }
    let ports = SerialPort::list();
    lines.extend(ports.iter().map(|port| format!("serial:{port}")));
    let report = Report::new(json!({ "readers": readers, "ports": ports }), lines.join("\n"));
    Ok(match found {
        Ok(_) => report,
        Err(error) => report.failing(Failure::new(Exit::Fault, error.explain(lang()))),
    })
}
