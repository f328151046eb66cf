//! `pboc card serve`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{ArgGroup, Args};
use pboc_core::Explain;
use pboc_io::{CardServer, ImageCard, Vpcd};
use pboc_terminal::Party;
use serde_json::json;

use crate::args::address;
use crate::context::{Context, lang, tr};
use crate::devices::Slot;
use crate::report::{Failure, Report, Result, print_line, warn};

#[derive(Args)]
#[command(group(ArgGroup::new("wire").required(true)))]
pub(crate) struct Serve {
    /// The image of a card or a PSAM
    #[arg(long, value_name = "FILE")]
    card: PathBuf,
    /// Serve lines of hex over TCP, to one client at a time: HOST:PORT, or a port of 127.0.0.1
    #[arg(long, value_name = "ADDRESS", value_parser = address, group = "wire")]
    listen: Option<SocketAddr>,
    /// TCP: take the card away once, at the Nth command, after it has acted and before it answers
    #[arg(long, value_name = "N", conflicts_with = "vpcd")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    tear_at: Option<u32>,
    /// Serve in this slot of vsmartcard's virtual reader, usually 127.0.0.1:35963
    #[arg(long, value_name = "HOST:PORT", value_parser = host_and_port, group = "wire")]
    vpcd: Option<String>,
    /// vpcd: refuse a command with both data and Le, as some readers do under T=0
    #[arg(long, conflicts_with = "listen")]
    tpdu: bool,
    /// vpcd: give no answer to the first reset, and leave
    #[arg(long, conflicts_with = "listen")]
    leave_at_reset: bool,
}

fn host_and_port(text: &str) -> Result<String, String> {
    match text.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => Ok(text.into()),
        _ => Err(tr!("write it as 127.0.0.1:35963", "请写成 127.0.0.1:35963 的形式")),
    }
}

impl Serve {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        match (self.listen, &self.vpcd) {
            (Some(address), _) => self.over_tcp(context, address),
            (None, Some(vpcd)) => self.through_vpcd(context, vpcd),
            (None, None) => Err(Failure::input("--listen or --vpcd")),
        }
    }

    /// The image is locked only while a client has the card.
    fn over_tcp(&self, context: &Context, address: SocketAddr) -> Result<Report> {
        // A wrong file is told of now, and not to the first client.
        drop(ImageCard::open(&self.card)?);
        let mut server = CardServer::listen(address)?.tearing_at(self.tear_at.unwrap_or(0));
        print_line(format_args!("listening on {}", server.address()))?;
        loop {
            let client = server.accept()?;
            // The client learns only that no answer came, so the cause is told here.
            match self.open(context) {
                Ok(card) => client.serve(card).unwrap_or_else(|error| warn(error.explain(lang()))),
                Err(failure) => {
                    warn(failure.message);
                    client.serve_no_card();
                }
            }
        }
    }

    fn through_vpcd(&self, context: &Context, address: &str) -> Result<Report> {
        let mut card = self.open(context)?;
        let vpcd =
            Vpcd::connect(address)?.tpdus_only(self.tpdu).leaving_at_reset(self.leave_at_reset);
        let peer = vpcd.peer();
        if !context.json {
            print_line(format_args!("connected to {peer}"))?;
        }
        vpcd.serve(&mut card)?;
        let ending = tr!("the connection to vpcd is closed", "与 vpcd 的连接已关闭");
        Ok(Report::new(json!({ "vpcd": peer }), ending))
    }

    fn open(&self, context: &Context) -> Result<Slot> {
        Ok(Slot::over(context, ImageCard::open(&self.card)?, Party::Card))
    }
}
