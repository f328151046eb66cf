//! `pboc lab`: the whole system on one browser page.
//!
//! The page's buttons run the ordinary commands on the home's own files. The lab adds a reader in
//! memory, an internet terminal whose keypad is the page, and a record of what crosses each link.

mod bench;
mod cards;
mod counter;
mod issuer;
mod iterm;
mod server;
mod wire;

use std::net::SocketAddr;

use clap::Args;
use pboc_host::Host;

use crate::args::address;
use crate::context::{Context, tr};
use crate::report::{Failure, Report, Result};

#[derive(Args)]
pub(crate) struct Lab {
    /// A loopback address, or a port of 127.0.0.1; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8019", value_parser = address)]
    listen: SocketAddr,
}

impl Lab {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        if !self.listen.ip().is_loopback() {
            return Err(Failure::input(tr!(
                "the lab moves money and has no login, so it listens on loopback only",
                "实验台会变动资金且没有登录，因此只能监听本机回环地址"
            )));
        }
        if !Host::exists(&context.home) {
            crate::commands::run_words(context, ["init"])?;
        }
        crate::issuer::open_host(context)?;
        server::serve(bench::Bench::new(context.home.clone()), self.listen)
            .map(|()| Report::printed())
    }
}
