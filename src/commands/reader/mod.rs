//! `pboc reader`, `pboc readers` and `pboc card serve`.

mod console;
mod manage;
mod rig;
mod serve;
mod watch;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use pboc_core::{Explain, Hex};
use pboc_io::{ImageCard, SerialPort, Vpcd};
use pboc_terminal::Party;
use serde_json::json;

use crate::context::{Context, lang, tr};
use crate::devices::Slot;
use crate::report::{Exit, Failure, Report, Result, print_line};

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

#[derive(Args)]
pub(crate) struct ServeCard {
    /// A card image
    #[arg(long, value_name = "FILE")]
    card: PathBuf,
    /// A slot of vsmartcard's virtual reader, usually 127.0.0.1:35963
    #[arg(long, value_name = "HOST:PORT", value_parser = host_and_port)]
    vpcd: String,
    /// vpcd: refuse a command with both data and Le, as some readers do under T=0
    #[arg(long)]
    tpdu: bool,
    /// vpcd: give no answer to the first reset, and leave
    #[arg(long)]
    leave_at_reset: bool,
}

fn host_and_port(text: &str) -> Result<String, String> {
    match text.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => Ok(text.into()),
        _ => Err(tr!("write it as 127.0.0.1:35963", "请写成 127.0.0.1:35963 的形式")),
    }
}

impl ServeCard {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        let mut card = Slot::over(context, ImageCard::open(&self.card)?, Party::Card);
        let vpcd =
            Vpcd::connect(&self.vpcd)?.tpdus_only(self.tpdu).leaving_at_reset(self.leave_at_reset);
        let peer = vpcd.peer();
        if !context.json {
            print_line(format_args!("connected to {peer}"))?;
        }
        vpcd.serve(&mut card)?;
        let ending = tr!("the connection to vpcd is closed", "与 vpcd 的连接已关闭");
        Ok(Report::new(json!({ "vpcd": peer }), ending))
    }
}
