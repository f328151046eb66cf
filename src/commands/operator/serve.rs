//! `pboc host serve`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use pboc_host::{PosServer, Server, ServerOptions};

use crate::args::address;
use crate::context::Context;
use crate::issuer::open_host;
use crate::report::{Report, Result, print_line, start_log};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Serve the HTTP/JSON API until interrupted, with a JSON log on standard error
    Serve(Serve),
}

#[derive(Args)]
pub(crate) struct Serve {
    /// HOST:PORT, or a port of 127.0.0.1; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8025", value_parser = address)]
    listen: SocketAddr,
    /// Also serve UnionPay POS terminals (ISO 8583) at this address
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    pos: Option<SocketAddr>,
    /// The server's certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Allow plain HTTP off loopback, as behind a proxy that ends TLS
    #[arg(long, conflicts_with = "tls_cert")]
    plain_http: bool,
    /// Requests a second for each credential
    #[arg(long, value_name = "N", default_value_t = ServerOptions::default().rate)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let Self::Serve(Serve { listen, pos, tls_cert, tls_key, plain_http, rate }) = self;
        let mut options = ServerOptions::default();
        (options.listen, options.tls) = (listen, tls_cert.zip(tls_key));
        (options.plain_http, options.rate) = (plain_http, rate);
        start_log();
        allow_more_files();

        let host = open_host(context)?;
        let pos = pos.map(|address| PosServer::start(host.clone(), address)).transpose()?;
        let server = Server::start(host, &options)?;
        // A server whose output nobody reads serves all the same.
        server.serve_until_signal(|address| {
            let pos = pos.iter().map(|pos| format!("\nPOS terminals on {}", pos.address()));
            _ = print_line(format!("listening on {address}{}", pos.collect::<String>()));
        })?;
        Ok(Report::printed())
    }
}

/// The usual soft limit of 1,024 is less than the connections of both ports and the ledger's.
fn allow_more_files() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, getrlimit, setrlimit};
        const ENOUGH: u64 = 4096;
        let mut limit = getrlimit(Resource::Nofile);
        let most = limit.maximum.map_or(ENOUGH, |hard| hard.min(ENOUGH));
        limit.current = limit.current.map(|soft| soft.max(most));
        // With fewer, it still serves.
        setrlimit(Resource::Nofile, limit).ok();
    }
}
